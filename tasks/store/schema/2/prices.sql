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
