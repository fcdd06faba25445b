CREATE TABLE schema_version (
    version INTEGER NOT NULL
);
COMMENT ON TABLE schema_version IS 'The formats this database has been through; the largest is current';
COMMENT ON COLUMN schema_version.version IS 'The format number';

INSERT INTO schema_version VALUES (1);

CREATE TABLE runs (
    run_id INTEGER NOT NULL,
    command VARCHAR NOT NULL,
    arguments VARCHAR NOT NULL,
    started_at TIMESTAMP NOT NULL,
    finished_at TIMESTAMP,
    status VARCHAR NOT NULL,
    summary VARCHAR,
    error VARCHAR,
    version VARCHAR NOT NULL
);
COMMENT ON TABLE runs IS 'Every command that wrote to the workspace';
COMMENT ON COLUMN runs.run_id IS 'Rises with each run';
COMMENT ON COLUMN runs.command IS 'ingest, run, backfill, backtest or demo';
COMMENT ON COLUMN runs.arguments IS 'The arguments, as JSON';
COMMENT ON COLUMN runs.started_at IS 'Start, in UTC';
COMMENT ON COLUMN runs.finished_at IS 'End, in UTC; NULL if the process died';
COMMENT ON COLUMN runs.status IS 'completed, failed, refused, interrupted or running';
COMMENT ON COLUMN runs.summary IS 'Counts, notes and failures, as JSON';
COMMENT ON COLUMN runs.error IS 'What failed and why';
COMMENT ON COLUMN runs.version IS 'The tailwatch release';

CREATE TABLE alerts (
    alert_id INTEGER NOT NULL,
    kind VARCHAR NOT NULL,
    symbol VARCHAR,
    model VARCHAR,
    level DOUBLE,
    date DATE,
    message VARCHAR NOT NULL,
    run_id INTEGER NOT NULL,
    raised_at TIMESTAMP NOT NULL
);
COMMENT ON TABLE alerts IS 'Events that need attention, and their delivery';
COMMENT ON COLUMN alerts.alert_id IS 'Rises with each alert';
COMMENT ON COLUMN alerts.kind IS 'breach, zone, stale_data or failed_run';
COMMENT ON COLUMN alerts.symbol IS 'The symbol concerned, if any';
COMMENT ON COLUMN alerts.model IS 'The model concerned, if any';
COMMENT ON COLUMN alerts.level IS 'The confidence level concerned, if any';
COMMENT ON COLUMN alerts.date IS 'The day of the breach or zone change, or of the last price';
COMMENT ON COLUMN alerts.message IS 'The text that is sent';
COMMENT ON COLUMN alerts.run_id IS 'The run that raised it; for failed_run, the run that failed';
COMMENT ON COLUMN alerts.raised_at IS 'When it was raised, in UTC';

CREATE TABLE alert_deliveries (
    alert_id INTEGER NOT NULL,
    destination VARCHAR NOT NULL,
    delivered_at TIMESTAMP,
    attempts INTEGER NOT NULL,
    error VARCHAR
);
COMMENT ON TABLE alert_deliveries IS 'One row per alert and destination that was configured when it was raised';
COMMENT ON COLUMN alert_deliveries.alert_id IS 'See alerts';
COMMENT ON COLUMN alert_deliveries.destination IS 'webhook or block';
COMMENT ON COLUMN alert_deliveries.delivered_at IS 'When it was accepted, in UTC; NULL while pending';
COMMENT ON COLUMN alert_deliveries.attempts IS 'Tries so far';
COMMENT ON COLUMN alert_deliveries.error IS 'Why the last try failed';

CREATE TABLE _alert_marks (
    symbol VARCHAR NOT NULL,
    date DATE NOT NULL,
    run_id INTEGER NOT NULL
);
COMMENT ON TABLE _alert_marks IS 'Private: outcomes up to this day have been examined for alerts, or are history';
COMMENT ON COLUMN _alert_marks.symbol IS 'The instrument, short position or portfolio';
COMMENT ON COLUMN _alert_marks.date IS 'The last such day';
COMMENT ON COLUMN _alert_marks.run_id IS 'The run that wrote the row';
