CREATE TABLE prices (
    symbol VARCHAR NOT NULL,
    date DATE NOT NULL,
    close DOUBLE NOT NULL,
    quoted_close DOUBLE NOT NULL,
    run_id BIGINT
);
COMMENT ON TABLE prices IS 'Usable closing prices, one row per symbol and date. Return series, shorts and portfolios appear only in losses.';
COMMENT ON COLUMN prices.symbol IS 'The instrument.';
COMMENT ON COLUMN prices.date IS 'The trading day, in the local time of the market.';
COMMENT ON COLUMN prices.close IS 'The close, always positive, on the scale of the newest delivery.';
COMMENT ON COLUMN prices.quoted_close IS 'The close as delivered. It differs from close where a rescaling was carried over to this day.';
COMMENT ON COLUMN prices.run_id IS 'The run that wrote this row.';

CREATE TABLE losses (
    symbol VARCHAR NOT NULL,
    date DATE NOT NULL,
    previous_date DATE,
    loss DOUBLE NOT NULL,
    split_ratio DOUBLE NOT NULL DEFAULT 1,
    run_id BIGINT
);
COMMENT ON TABLE losses IS 'Daily log-losses, one row per consecutive pair of usable prices. Forecasts are made from these alone.';
COMMENT ON COLUMN losses.symbol IS 'An instrument, a portfolio, or a short position (NAME:short).';
COMMENT ON COLUMN losses.date IS 'The day whose close ends the period.';
COMMENT ON COLUMN losses.previous_date IS 'The day whose close starts the period. NULL on the first row of a return series.';
COMMENT ON COLUMN losses.loss IS '-ln(close / previous close), a decimal, positive when money is lost. For a portfolio or short, -ln(1 + profit / value).';
COMMENT ON COLUMN losses.split_ratio IS 'The declared split taken out of this loss, in new shares per old share. 1 if none.';
COMMENT ON COLUMN losses.run_id IS 'The run that wrote this row.';

CREATE TABLE replaced_prices (
    symbol VARCHAR NOT NULL,
    date DATE NOT NULL,
    close DOUBLE NOT NULL,
    run_id BIGINT,
    replaced_run_id BIGINT,
    reason VARCHAR NOT NULL
);
COMMENT ON TABLE replaced_prices IS 'Every price that was once in prices and has since been changed or removed.';
COMMENT ON COLUMN replaced_prices.symbol IS 'The instrument.';
COMMENT ON COLUMN replaced_prices.date IS 'The trading day.';
COMMENT ON COLUMN replaced_prices.close IS 'The close as it stood before.';
COMMENT ON COLUMN replaced_prices.run_id IS 'The run that had written it.';
COMMENT ON COLUMN replaced_prices.replaced_run_id IS 'The run that replaced it.';
COMMENT ON COLUMN replaced_prices.reason IS 'corrected, rescaled or removed.';

CREATE TABLE restatements (
    run_id BIGINT,
    symbol VARCHAR NOT NULL,
    first_date DATE NOT NULL,
    last_date DATE NOT NULL,
    factor DOUBLE NOT NULL
);
COMMENT ON TABLE restatements IS 'Stretches of stored prices that were rescaled, as after a split or dividend.';
COMMENT ON COLUMN restatements.run_id IS 'The run that rescaled them.';
COMMENT ON COLUMN restatements.symbol IS 'The instrument.';
COMMENT ON COLUMN restatements.first_date IS 'The first day rescaled.';
COMMENT ON COLUMN restatements.last_date IS 'The last day rescaled.';
COMMENT ON COLUMN restatements.factor IS 'New price over old price: 0.25 after a 4-for-1 split.';

CREATE TABLE series (
    symbol VARCHAR NOT NULL,
    basis VARCHAR NOT NULL,
    price_column VARCHAR,
    origin VARCHAR,
    run_id BIGINT
);
COMMENT ON TABLE series IS 'What each symbol is made from, one row per symbol.';
COMMENT ON COLUMN series.symbol IS 'An instrument, a portfolio or a short position.';
COMMENT ON COLUMN series.basis IS 'adjusted (an adjusted close), close (a column not marked as adjusted), unstated (no heading tells), returns, portfolio or short.';
COMMENT ON COLUMN series.price_column IS 'The heading of the column that was read.';
COMMENT ON COLUMN series.origin IS 'The file or source that first gave this column, or the definition of a portfolio or short.';
COMMENT ON COLUMN series.run_id IS 'The run that wrote this row.';

CREATE TABLE data_issues (
    run_id BIGINT,
    symbol VARCHAR,
    date DATE,
    kind VARCHAR NOT NULL,
    detail VARCHAR NOT NULL,
    origin VARCHAR,
    resolved_run_id BIGINT
);
COMMENT ON TABLE data_issues IS 'Every dropped, changed or suspect price with its reason. A finding is stored once, however often it is met.';
COMMENT ON COLUMN data_issues.run_id IS 'The run that found it, or that last saw it grow.';
COMMENT ON COLUMN data_issues.symbol IS 'The symbol. NULL for a row that belongs to no one symbol.';
COMMENT ON COLUMN data_issues.date IS 'The day, or the first day of a stretch. NULL for a row with no date.';
COMMENT ON COLUMN data_issues.kind IS 'The kind of finding, such as missing_price, non_positive_price, stale_run, spike or likely_split.';
COMMENT ON COLUMN data_issues.detail IS 'What was seen and what was done about it.';
COMMENT ON COLUMN data_issues.origin IS 'The file or source. NULL for a finding about the stored history as a whole.';
COMMENT ON COLUMN data_issues.resolved_run_id IS 'The run after which a finding about the stored history no longer held. Otherwise NULL.';

CREATE TABLE positions (
    symbol VARCHAR NOT NULL,
    value DOUBLE NOT NULL,
    side VARCHAR NOT NULL DEFAULT 'long'
);
COMMENT ON TABLE positions IS 'The configured money value of each symbol that has one.';
COMMENT ON COLUMN positions.symbol IS 'The symbol as it appears in losses and forecasts.';
COMMENT ON COLUMN positions.value IS 'The current market value, positive for shorts too, in the currency of the prices.';
COMMENT ON COLUMN positions.side IS 'long or short.';

CREATE TABLE _price_marks (
    scope VARCHAR NOT NULL,
    name VARCHAR NOT NULL,
    mark VARCHAR NOT NULL
);
COMMENT ON TABLE _price_marks IS 'Private. What has been done already, so that a run can skip it.';
COMMENT ON COLUMN _price_marks.scope IS 'The kind of work.';
COMMENT ON COLUMN _price_marks.name IS 'The symbol or file.';
COMMENT ON COLUMN _price_marks.mark IS 'A fingerprint of the inputs, or the last date fetched.';
