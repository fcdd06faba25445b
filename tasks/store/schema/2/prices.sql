ALTER TABLE series ADD COLUMN unit VARCHAR DEFAULT 'log';
COMMENT ON COLUMN series.unit IS 'The unit of loss, var and es: log (a log-loss), level (the unit of the series itself) or money.';

ALTER TABLE data_issues ADD COLUMN last_date DATE;
COMMENT ON COLUMN data_issues.last_date IS 'The last day of a stretch. NULL for a finding about one day.';

CREATE TABLE unusable_prices (
    symbol VARCHAR NOT NULL,
    date DATE NOT NULL,
    close DOUBLE NOT NULL,
    run_id BIGINT
);
COMMENT ON TABLE unusable_prices IS 'Closes of zero or less that nothing has corrected. They have no log-loss, but portfolios and shorts use them.';
COMMENT ON COLUMN unusable_prices.symbol IS 'The instrument.';
COMMENT ON COLUMN unusable_prices.date IS 'The trading day.';
COMMENT ON COLUMN unusable_prices.close IS 'The close, on the scale of prices.close.';
COMMENT ON COLUMN unusable_prices.run_id IS 'The run that wrote this row.';

ALTER TABLE prices ADD COLUMN open DOUBLE;
ALTER TABLE prices ADD COLUMN high DOUBLE;
ALTER TABLE prices ADD COLUMN low DOUBLE;
COMMENT ON COLUMN prices.open IS 'The first price of the day, on the scale of close. NULL where unknown.';
COMMENT ON COLUMN prices.high IS 'The highest price of the day, on the scale of close. NULL where unknown.';
COMMENT ON COLUMN prices.low IS 'The lowest price of the day, on the scale of close. NULL where unknown.';

ALTER TABLE replaced_prices ADD COLUMN open DOUBLE;
ALTER TABLE replaced_prices ADD COLUMN high DOUBLE;
ALTER TABLE replaced_prices ADD COLUMN low DOUBLE;
COMMENT ON COLUMN replaced_prices.open IS 'The first price of the day as it stood before.';
COMMENT ON COLUMN replaced_prices.high IS 'The highest price of the day as it stood before.';
COMMENT ON COLUMN replaced_prices.low IS 'The lowest price of the day as it stood before.';

CREATE TABLE replaced_losses (
    symbol VARCHAR NOT NULL,
    date DATE NOT NULL,
    loss DOUBLE NOT NULL,
    run_id BIGINT,
    replaced_run_id BIGINT,
    reason VARCHAR NOT NULL
);
COMMENT ON TABLE replaced_losses IS 'Every loss of a series of returns or profits that has been changed or removed, and all losses of a removed symbol.';
COMMENT ON COLUMN replaced_losses.symbol IS 'The series.';
COMMENT ON COLUMN replaced_losses.date IS 'The trading day.';
COMMENT ON COLUMN replaced_losses.loss IS 'The loss as it stood before, in the unit that the series had then.';
COMMENT ON COLUMN replaced_losses.run_id IS 'The run that had written it.';
COMMENT ON COLUMN replaced_losses.replaced_run_id IS 'The run that replaced it.';
COMMENT ON COLUMN replaced_losses.reason IS 'corrected or removed.';

CREATE TABLE _corrections (
    symbol VARCHAR NOT NULL,
    date DATE NOT NULL,
    stated DOUBLE,
    value DOUBLE,
    close DOUBLE,
    quoted_close DOUBLE,
    open DOUBLE,
    high DOUBLE,
    low DOUBLE
);
COMMENT ON TABLE _corrections IS 'Private. The corrections in force, each with the delivered row that it stands in for.';
COMMENT ON COLUMN _corrections.symbol IS 'The instrument.';
COMMENT ON COLUMN _corrections.date IS 'The trading day.';
COMMENT ON COLUMN _corrections.stated IS 'The value in the config. NULL for a day that is dropped.';
COMMENT ON COLUMN _corrections.value IS 'The same on the present scale, or as a loss for returns and profits.';
COMMENT ON COLUMN _corrections.close IS 'The delivered value, in the terms of value. NULL if none was delivered.';
COMMENT ON COLUMN _corrections.quoted_close IS 'The delivered value before any rescaling.';
COMMENT ON COLUMN _corrections.open IS 'The delivered open, on the scale of close.';
COMMENT ON COLUMN _corrections.high IS 'The delivered high, on the scale of close.';
COMMENT ON COLUMN _corrections.low IS 'The delivered low, on the scale of close.';

COMMENT ON TABLE prices IS 'Usable closing prices and levels, one row per symbol and date. Series of returns or profits, shorts and portfolios appear only in losses.';
COMMENT ON COLUMN prices.close IS 'The close after corrections, on the scale of the newest delivery. Positive, unless the series is one of levels.';
COMMENT ON COLUMN prices.quoted_close IS 'The close as delivered, or as a correction states it. It differs from close where a rescaling was carried over to this day.';
COMMENT ON TABLE losses IS 'Daily losses in the unit of their series, one row per consecutive pair of usable prices.';
COMMENT ON COLUMN losses.loss IS 'Positive when money is lost: -ln(close / previous close), or -ln(1 + profit / value) for a portfolio or short. For levels, minus the change; for profits, minus the profit.';
COMMENT ON TABLE replaced_prices IS 'Every close or bar that has been changed or removed, and every delivered one that a correction kept out.';
COMMENT ON COLUMN series.basis IS 'adjusted (an adjusted close), close (a column not marked as adjusted), unstated (no heading tells), returns, levels, pnl, portfolio or short.';
COMMENT ON COLUMN data_issues.resolved_run_id IS 'The run after which a finding about the stored history no longer held, was confirmed, or lost its symbol. Otherwise NULL.';

-- Format 1 gave the end of a stretch only in words.
UPDATE data_issues
SET last_date = try_cast(regexp_extract(detail, '(?:to|undone on) (\d{4}-\d\d-\d\d)', 1) AS DATE)
WHERE kind IN ('stale_run', 'mostly_unchanged', 'spike', 'not_daily', 'missing_session', 'corrected_price');

-- It did the same with a non-positive close, and never marked one as dealt with. One is dealt with
-- if its day has a usable price or another close since, or its whole history has been replaced.
UPDATE data_issues SET resolved_run_id = dealt.run_id
FROM (
    SELECT found.rowid AS place, min(later.run_id) AS run_id
    FROM data_issues found
    JOIN (
        SELECT symbol, date, run_id, NULL AS place FROM prices
        UNION ALL SELECT symbol, date, run_id, rowid FROM data_issues WHERE kind = 'non_positive_price'
    ) later ON later.symbol = found.symbol AND later.date = found.date
        AND (later.place IS NULL OR (later.run_id, later.place) > (found.run_id, found.rowid))
    WHERE found.kind = 'non_positive_price'
    GROUP BY ALL
) dealt
WHERE data_issues.rowid = dealt.place;

UPDATE data_issues SET resolved_run_id = replaced.run_id
FROM (
    SELECT symbol, run_id, DATE '9999-12-31' AS first_date FROM series WHERE basis = 'returns'
    UNION ALL
    SELECT symbol, max(replaced_run_id), min(first_date)
    FROM replaced_prices JOIN (SELECT symbol, min(date) AS first_date FROM prices GROUP BY symbol) USING (symbol)
    WHERE reason = 'removed' AND date < first_date
    GROUP BY symbol
) replaced
WHERE kind = 'non_positive_price' AND resolved_run_id IS NULL AND data_issues.symbol = replaced.symbol
    AND data_issues.run_id < replaced.run_id AND date < first_date;

INSERT INTO unusable_prices BY NAME
SELECT found.symbol, date, found.run_id,
    split_part(detail, ' ', 1)::DOUBLE * coalesce(product(factor), 1) AS close
FROM data_issues found
LEFT JOIN restatements later ON later.symbol = found.symbol AND later.run_id > found.run_id
    AND date BETWEEN later.first_date AND later.last_date
WHERE kind = 'non_positive_price' AND resolved_run_id IS NULL
    AND try_cast(split_part(detail, ' ', 1) AS DOUBLE) IS NOT NULL
GROUP BY found.symbol, date, found.run_id, detail;
