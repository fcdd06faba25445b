ALTER TABLE models ADD COLUMN computed BOOLEAN DEFAULT true;
COMMENT ON COLUMN models.computed IS 'False for the model supplied, whose forecasts come from the files of [desks]';
COMMENT ON COLUMN series.basis IS 'adjusted (an adjusted close), close (a column not marked as adjusted), unstated (no heading tells), returns, levels, pnl, portfolio, short, book or desk.';
COMMENT ON COLUMN series.origin IS 'The file or source that first gave this column, the definition of a portfolio or short, or a desk''s key under [desks].';

CREATE TABLE desk_figures (
    symbol VARCHAR NOT NULL,
    date DATE NOT NULL,
    figure VARCHAR NOT NULL,
    level DOUBLE,
    value DOUBLE,
    origin VARCHAR NOT NULL,
    reading BIGINT NOT NULL,
    run_id INTEGER NOT NULL
);
COMMENT ON TABLE desk_figures IS 'What the files of [desks] say now, with a row for each figure';
COMMENT ON COLUMN desk_figures.symbol IS 'The desk';
COMMENT ON COLUMN desk_figures.date IS 'The date of the row in the file';
COMMENT ON COLUMN desk_figures.figure IS 'var, es, loss, actual loss, hypothetical loss or risk-theoretical loss; others serve the checks';
COMMENT ON COLUMN desk_figures.level IS 'The confidence level; NULL for a loss';
COMMENT ON COLUMN desk_figures.value IS 'In the money of the file, with losses and VaR positive; NULL for an empty cell';
COMMENT ON COLUMN desk_figures.origin IS 'The last file that gave it';
COMMENT ON COLUMN desk_figures.reading IS 'Identifies how that file was read';
COMMENT ON COLUMN desk_figures.run_id IS 'The run that stored this value';

CREATE TABLE replaced_desk_figures (
    symbol VARCHAR NOT NULL,
    date DATE NOT NULL,
    figure VARCHAR NOT NULL,
    level DOUBLE,
    value DOUBLE,
    origin VARCHAR NOT NULL,
    run_id INTEGER NOT NULL,
    replaced_by_run_id INTEGER NOT NULL,
    replaced_because VARCHAR NOT NULL
);
COMMENT ON TABLE replaced_desk_figures IS 'The earlier values of desk_figures';
COMMENT ON COLUMN replaced_desk_figures.symbol IS 'The desk';
COMMENT ON COLUMN replaced_desk_figures.date IS 'See desk_figures';
COMMENT ON COLUMN replaced_desk_figures.figure IS 'See desk_figures';
COMMENT ON COLUMN replaced_desk_figures.level IS 'See desk_figures';
COMMENT ON COLUMN replaced_desk_figures.value IS 'The value that was replaced';
COMMENT ON COLUMN replaced_desk_figures.origin IS 'The file that gave it';
COMMENT ON COLUMN replaced_desk_figures.run_id IS 'The run that stored it';
COMMENT ON COLUMN replaced_desk_figures.replaced_by_run_id IS 'The run that replaced it';
COMMENT ON COLUMN replaced_desk_figures.replaced_because IS 'restated, removed, or settings changed';

CREATE TABLE _desk_readings (
    reading BIGINT NOT NULL,
    description VARCHAR NOT NULL
);
COMMENT ON TABLE _desk_readings IS 'Private: what a file showed besides its figures';
COMMENT ON COLUMN _desk_readings.reading IS 'A hash of the description';
COMMENT ON COLUMN _desk_readings.description IS 'The headings, horizon and warnings, as JSON';

CREATE TABLE desk_exceptions (
    symbol VARCHAR NOT NULL,
    date DATE NOT NULL,
    level DOUBLE NOT NULL,
    pnl VARCHAR NOT NULL,
    missing BOOLEAN NOT NULL,
    loss DOUBLE,
    var DOUBLE,
    es DOUBLE,
    run_id INTEGER NOT NULL
);
COMMENT ON TABLE desk_exceptions IS 'The days that count against a desk, for each level and kind of P&L';
COMMENT ON COLUMN desk_exceptions.symbol IS 'The desk';
COMMENT ON COLUMN desk_exceptions.date IS 'The day of the P&L';
COMMENT ON COLUMN desk_exceptions.level IS 'The confidence level';
COMMENT ON COLUMN desk_exceptions.pnl IS 'actual or hypothetical; empty if the file does not say';
COMMENT ON COLUMN desk_exceptions.missing IS 'True if the P&L or the VaR is missing, and false if the loss exceeded VaR';
COMMENT ON COLUMN desk_exceptions.loss IS 'The loss on that P&L';
COMMENT ON COLUMN desk_exceptions.var IS 'The supplied VaR for that day';
COMMENT ON COLUMN desk_exceptions.es IS 'The supplied ES for that day';
COMMENT ON COLUMN desk_exceptions.run_id IS 'The run that first found it';

CREATE TABLE removed_desk_exceptions AS SELECT *, run_id AS removed_by_run_id FROM desk_exceptions;
COMMENT ON TABLE removed_desk_exceptions IS 'The rows of desk_exceptions that later figures did away with';
COMMENT ON COLUMN removed_desk_exceptions.symbol IS 'The desk';
COMMENT ON COLUMN removed_desk_exceptions.date IS 'See desk_exceptions';
COMMENT ON COLUMN removed_desk_exceptions.level IS 'See desk_exceptions';
COMMENT ON COLUMN removed_desk_exceptions.pnl IS 'See desk_exceptions';
COMMENT ON COLUMN removed_desk_exceptions.missing IS 'See desk_exceptions';
COMMENT ON COLUMN removed_desk_exceptions.loss IS 'The loss as it last stood';
COMMENT ON COLUMN removed_desk_exceptions.var IS 'The VaR as it last stood';
COMMENT ON COLUMN removed_desk_exceptions.es IS 'The ES as it last stood';
COMMENT ON COLUMN removed_desk_exceptions.run_id IS 'The run that first found it';
COMMENT ON COLUMN removed_desk_exceptions.removed_by_run_id IS 'The run that removed it';

CREATE TABLE desk_verdict_history (
    symbol VARCHAR NOT NULL,
    last_date DATE,
    verdict VARCHAR NOT NULL,
    level DOUBLE NOT NULL,
    days INTEGER NOT NULL,
    exceptions INTEGER NOT NULL,
    missing INTEGER NOT NULL,
    frtb_multiplier DOUBLE,
    frtb_desk VARCHAR,
    attribution VARCHAR,
    conclusive BOOLEAN NOT NULL,
    rule VARCHAR,
    reason VARCHAR NOT NULL,
    warnings VARCHAR,
    pnl VARCHAR NOT NULL,
    restated_away INTEGER NOT NULL,
    run_id INTEGER NOT NULL
);
CREATE VIEW desk_verdicts AS
FROM desk_verdict_history
WHERE symbol IN (SELECT symbol FROM series WHERE basis = 'desk')
QUALIFY run_id = max(run_id) OVER (PARTITION BY symbol);
COMMENT ON TABLE desk_verdict_history IS 'Each desk''s verdict, with a row for every run that changed it';
COMMENT ON VIEW desk_verdicts IS 'Each desk''s present verdict, which is the one that `tailwatch validate` gives';
COMMENT ON COLUMN desk_verdicts.symbol IS 'The desk';
COMMENT ON COLUMN desk_verdicts.last_date IS 'The last day that was tested';
COMMENT ON COLUMN desk_verdicts.verdict IS 'green, yellow, red or inconclusive';
COMMENT ON COLUMN desk_verdicts.level IS 'The level of the count';
COMMENT ON COLUMN desk_verdicts.days IS 'The days in the count: 250, if there are as many';
COMMENT ON COLUMN desk_verdicts.exceptions IS 'Among those days, on the P&L that has more; missing days are included';
COMMENT ON COLUMN desk_verdicts.missing IS 'The exceptions that are missing days';
COMMENT ON COLUMN desk_verdicts.frtb_multiplier IS 'The FRTB capital multiplier for that count';
COMMENT ON COLUMN desk_verdicts.frtb_desk IS 'pass or reject by the desk limits at 99% and 97.5%';
COMMENT ON COLUMN desk_verdicts.attribution IS 'The zone of the P&L attribution test';
COMMENT ON COLUMN desk_verdicts.conclusive IS 'False if the true verdict may be worse';
COMMENT ON COLUMN desk_verdicts.rule IS 'The rule that gave the colour';
COMMENT ON COLUMN desk_verdicts.reason IS 'The verdict in words';
COMMENT ON COLUMN desk_verdicts.warnings IS 'The doubts about the figures, one on each line';
COMMENT ON COLUMN desk_verdicts.pnl IS 'The P&L that is in losses and outcomes: hypothetical if there is one';
COMMENT ON COLUMN desk_verdicts.restated_away IS 'The days in the count whose breach a restatement removed';
COMMENT ON COLUMN desk_verdicts.run_id IS 'The run that gave it';
COMMENT ON COLUMN desk_verdict_history.symbol IS 'See desk_verdicts';
COMMENT ON COLUMN desk_verdict_history.last_date IS 'See desk_verdicts';
COMMENT ON COLUMN desk_verdict_history.verdict IS 'See desk_verdicts';
COMMENT ON COLUMN desk_verdict_history.level IS 'See desk_verdicts';
COMMENT ON COLUMN desk_verdict_history.days IS 'See desk_verdicts';
COMMENT ON COLUMN desk_verdict_history.exceptions IS 'See desk_verdicts';
COMMENT ON COLUMN desk_verdict_history.missing IS 'See desk_verdicts';
COMMENT ON COLUMN desk_verdict_history.frtb_multiplier IS 'See desk_verdicts';
COMMENT ON COLUMN desk_verdict_history.frtb_desk IS 'See desk_verdicts';
COMMENT ON COLUMN desk_verdict_history.attribution IS 'See desk_verdicts';
COMMENT ON COLUMN desk_verdict_history.conclusive IS 'See desk_verdicts';
COMMENT ON COLUMN desk_verdict_history.rule IS 'See desk_verdicts';
COMMENT ON COLUMN desk_verdict_history.reason IS 'See desk_verdicts';
COMMENT ON COLUMN desk_verdict_history.warnings IS 'See desk_verdicts';
COMMENT ON COLUMN desk_verdict_history.pnl IS 'See desk_verdicts';
COMMENT ON COLUMN desk_verdict_history.restated_away IS 'See desk_verdicts';
COMMENT ON COLUMN desk_verdict_history.run_id IS 'See desk_verdicts';
