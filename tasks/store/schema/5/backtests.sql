ALTER TABLE backtests ADD COLUMN missing_in_window INTEGER;
ALTER TABLE requested_backtests ADD COLUMN missing_in_window INTEGER;
COMMENT ON COLUMN backtests.missing_in_window IS 'Regulatory tests: the trading days in their year that lack a forecast or a loss';
COMMENT ON COLUMN requested_backtests.missing_in_window IS 'See backtests; NULL before version 0.5.0';
ALTER TABLE data_issues ADD COLUMN days INTEGER;
COMMENT ON COLUMN data_issues.days IS 'missing_session: the trading days from date to last_date';
-- Earlier formats gave these numbers only in words.
UPDATE data_issues SET days = coalesce(try_cast(regexp_extract(detail, '(\d+) sessions', 1) AS INTEGER), 1)
WHERE kind = 'missing_session';
UPDATE backtests SET missing_in_window = coalesce(
    try_cast(regexp_extract(reason, 'missing days (?:left out|counted as exceptions): (\d+)', 1) AS INTEGER), 0
)
WHERE test IN ('traffic_light', 'basel_multiplier', 'frtb_multiplier', 'frtb_desk', 'ucits_overshootings');

-- From now on a change of the rolling window forgets this progress.
DELETE FROM _progress WHERE step = 'backtests' AND symbol NOT IN (
    SELECT symbol FROM _backtest_inputs WHERE rolling_window = (SELECT max(n) FROM _rolling_verdicts)
);
CREATE OR REPLACE VIEW _rolling_settled AS
SELECT symbol
FROM (FROM _progress WHERE step = 'backtests') done
LEFT JOIN (
    SELECT symbol, max(change_id) AS newest FROM _changes
    WHERE subject IN ('prices', 'forecasts') GROUP BY symbol
) changes USING (symbol)
WHERE coalesce(newest, 0) <= done.change_id
    AND symbol NOT IN (SELECT symbol FROM _pending_causes WHERE because = 'portfolio changed');
COMMENT ON VIEW _rolling_settled IS 'Private: the symbols whose rows in _rolling_hits still hold';
COMMENT ON COLUMN _rolling_settled.symbol IS 'The instrument, short position or portfolio';
DROP TABLE _backtest_inputs;
