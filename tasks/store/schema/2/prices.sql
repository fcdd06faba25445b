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
