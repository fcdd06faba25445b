-- Rows of these four tables are never changed or deleted. None has a serial number, so rows
-- from two copies of a database can be joined.
CREATE TABLE reported (
    symbol VARCHAR NOT NULL,
    as_of DATE NOT NULL,
    run_id INTEGER NOT NULL,
    model VARCHAR NOT NULL,
    level DOUBLE NOT NULL,
    var DOUBLE,
    es DOUBLE,
    loss DOUBLE,
    status VARCHAR NOT NULL,
    caveat VARCHAR,
    unit VARCHAR NOT NULL,
    net_value DOUBLE,
    caught_up BOOLEAN NOT NULL
);
COMMENT ON TABLE reported IS 'The headline figures of each nightly run. Only ever added to; a run that would repeat the rows of a symbol adds none';
COMMENT ON COLUMN reported.symbol IS 'An instrument, portfolio, book or desk';
COMMENT ON COLUMN reported.as_of IS 'The close that the row describes';
COMMENT ON COLUMN reported.run_id IS 'The run that reported it';
COMMENT ON COLUMN reported.model IS 'The headline model of the symbol in that run';
COMMENT ON COLUMN reported.level IS 'Confidence level, such as 0.99';
COMMENT ON COLUMN reported.var IS 'VaR for the day after as_of; NULL if there was no forecast';
COMMENT ON COLUMN reported.es IS 'ES for the day after as_of';
COMMENT ON COLUMN reported.loss IS 'The loss on as_of itself, which tests the VaR of the day before';
COMMENT ON COLUMN reported.status IS 'As in latest_forecasts, or missing. It is never ok if the symbol needed action';
COMMENT ON COLUMN reported.caveat IS 'The state of the data and of the fit, in words';
COMMENT ON COLUMN reported.unit IS 'The unit of var, es and loss, as in series';
COMMENT ON COLUMN reported.net_value IS 'What a book was worth';
COMMENT ON COLUMN reported.caught_up IS 'True for a day that was reported with a later one, as it had no run of its own or was provisional then';

CREATE TABLE reported_limits (
    book VARCHAR NOT NULL,
    as_of DATE NOT NULL,
    run_id INTEGER NOT NULL,
    name VARCHAR NOT NULL,
    var DOUBLE,
    allowed DOUBLE,
    used DOUBLE,
    horizon INTEGER NOT NULL,
    level DOUBLE NOT NULL,
    note VARCHAR
);
COMMENT ON TABLE reported_limits IS 'Each limit as it stood in each nightly run. Only ever added to, like reported';
COMMENT ON COLUMN reported_limits.book IS 'The book or desk';
COMMENT ON COLUMN reported_limits.as_of IS 'The close at which the VaR was forecast';
COMMENT ON COLUMN reported_limits.run_id IS 'The run that reported it';
COMMENT ON COLUMN reported_limits.name IS 'The limit in words';
COMMENT ON COLUMN reported_limits.var IS 'The VaR that was checked, in money';
COMMENT ON COLUMN reported_limits.allowed IS 'The most VaR that the limit allowed';
COMMENT ON COLUMN reported_limits.used IS 'var over allowed; NULL if the limit could not be checked';
COMMENT ON COLUMN reported_limits.horizon IS 'Trading days';
COMMENT ON COLUMN reported_limits.level IS 'Confidence level';
COMMENT ON COLUMN reported_limits.note IS 'Why the limit could not be checked';

CREATE TABLE exception_entries (
    symbol VARCHAR NOT NULL,
    date DATE NOT NULL,
    kind VARCHAR NOT NULL,
    name VARCHAR NOT NULL,
    horizon INTEGER NOT NULL,
    level DOUBLE NOT NULL,
    model VARCHAR NOT NULL,
    loss DOUBLE,
    var DOUBLE,
    es DOUBLE,
    allowed DOUBLE,
    explanation VARCHAR NOT NULL,
    from_history BOOLEAN NOT NULL,
    run_id INTEGER NOT NULL
);
COMMENT ON TABLE exception_entries IS 'Each breach and exceeded limit as a nightly run first found it. Only ever added to';
COMMENT ON COLUMN exception_entries.symbol IS 'An instrument, portfolio, book or desk';
COMMENT ON COLUMN exception_entries.date IS 'The day of the loss, or the close at which the limit was exceeded';
COMMENT ON COLUMN exception_entries.kind IS 'breach, limit, or for a desk missing day';
COMMENT ON COLUMN exception_entries.name IS 'The limit in words; empty for a breach';
COMMENT ON COLUMN exception_entries.horizon IS 'Trading days';
COMMENT ON COLUMN exception_entries.level IS 'Confidence level';
COMMENT ON COLUMN exception_entries.model IS 'The model that was the headline for that day';
COMMENT ON COLUMN exception_entries.loss IS 'A breach: the loss, in the unit of the symbol';
COMMENT ON COLUMN exception_entries.var IS 'The VaR that the loss exceeded, or that exceeded the limit';
COMMENT ON COLUMN exception_entries.es IS 'A breach: the ES of the same forecast';
COMMENT ON COLUMN exception_entries.allowed IS 'A limit: the most VaR that it allowed';
COMMENT ON COLUMN exception_entries.explanation IS 'The first explanation, written by the run';
COMMENT ON COLUMN exception_entries.from_history IS 'True if the day precedes the first nightly run of the symbol';
COMMENT ON COLUMN exception_entries.run_id IS 'The run that made the entry';

CREATE TABLE exception_notes (
    symbol VARCHAR NOT NULL,
    date DATE NOT NULL,
    kind VARCHAR NOT NULL,
    name VARCHAR NOT NULL,
    horizon INTEGER NOT NULL,
    level DOUBLE NOT NULL,
    action VARCHAR NOT NULL,
    author VARCHAR,
    cause VARCHAR,
    text VARCHAR,
    loss DOUBLE,
    var DOUBLE,
    added_at TIMESTAMP NOT NULL,
    note_id VARCHAR NOT NULL
);
COMMENT ON TABLE exception_notes IS 'All that people and corrections have added to exception_entries. Only ever added to';
COMMENT ON COLUMN exception_notes.symbol IS 'With the next five columns, the entry';
COMMENT ON COLUMN exception_notes.date IS 'See exception_entries';
COMMENT ON COLUMN exception_notes.kind IS 'See exception_entries';
COMMENT ON COLUMN exception_notes.name IS 'See exception_entries';
COMMENT ON COLUMN exception_notes.horizon IS 'See exception_entries';
COMMENT ON COLUMN exception_notes.level IS 'See exception_entries';
COMMENT ON COLUMN exception_notes.action IS 'noted or signed, by a person; undone or restated, by a correction';
COMMENT ON COLUMN exception_notes.author IS 'The name as it was typed; NULL for a correction';
COMMENT ON COLUMN exception_notes.cause IS 'The cause that the person gave, or the cause of the correction';
COMMENT ON COLUMN exception_notes.text IS 'The note';
COMMENT ON COLUMN exception_notes.loss IS 'A correction: the loss after it. A note or signature: the restated loss that the log then showed';
COMMENT ON COLUMN exception_notes.var IS 'Likewise for the VaR';
COMMENT ON COLUMN exception_notes.added_at IS 'The time, in UTC';
COMMENT ON COLUMN exception_notes.note_id IS 'Shared by the rows that one command or one run added';

CREATE VIEW exceptions AS
SELECT symbol, date, kind, level, entry.loss, entry.var, note, noted_by, signed_by,
    CASE
        WHEN correction.action = 'undone' THEN 'undone'
        -- A run may have restated the entry, and not yet published that, when it was signed.
        WHEN signed_at >= coalesce(correction.added_at, signed_at)
            AND seen.loss IS NOT DISTINCT FROM correction.loss
            AND seen.var IS NOT DISTINCT FROM correction.var THEN 'signed'
        ELSE 'unsigned'
    END AS state,
    cause, explanation, name, horizon, model, es, allowed, noted_at, signed_at,
    correction.text AS correction, correction.loss AS restated_loss, correction.var AS restated_var,
    from_history, run_id
FROM exception_entries entry
LEFT JOIN (
    SELECT symbol, date, kind, name, horizon, level,
        string_agg(text, chr(10) ORDER BY added_at) FILTER (action = 'noted') AS note,
        arg_max(cause, added_at) FILTER (action = 'noted') AS cause,
        string_agg(DISTINCT author, ', ' ORDER BY author) FILTER (action = 'noted') AS noted_by,
        string_agg(DISTINCT author, ', ' ORDER BY author) FILTER (action = 'signed') AS signed_by,
        max(added_at) FILTER (action = 'noted') AS noted_at,
        max(added_at) FILTER (action = 'signed') AS signed_at,
        arg_max({'loss': loss, 'var': var}, added_at) FILTER (action = 'signed') AS seen,
        arg_max({'action': action, 'text': text, 'loss': loss, 'var': var, 'added_at': added_at}, added_at)
            FILTER (author IS NULL) AS correction
    FROM exception_notes GROUP BY symbol, date, kind, name, horizon, level
) added USING (symbol, date, kind, name, horizon, level);
COMMENT ON VIEW exceptions IS 'The exception log: a row per breach at the alert level and per day over a limit';
COMMENT ON COLUMN exceptions.symbol IS 'See exception_entries';
COMMENT ON COLUMN exceptions.date IS 'See exception_entries';
COMMENT ON COLUMN exceptions.kind IS 'See exception_entries';
COMMENT ON COLUMN exceptions.level IS 'See exception_entries';
COMMENT ON COLUMN exceptions.loss IS 'See exception_entries';
COMMENT ON COLUMN exceptions.var IS 'See exception_entries';
COMMENT ON COLUMN exceptions.explanation IS 'See exception_entries';
COMMENT ON COLUMN exceptions.name IS 'See exception_entries';
COMMENT ON COLUMN exceptions.horizon IS 'See exception_entries';
COMMENT ON COLUMN exceptions.model IS 'See exception_entries';
COMMENT ON COLUMN exceptions.es IS 'See exception_entries';
COMMENT ON COLUMN exceptions.allowed IS 'See exception_entries';
COMMENT ON COLUMN exceptions.from_history IS 'See exception_entries';
COMMENT ON COLUMN exceptions.run_id IS 'See exception_entries';
COMMENT ON COLUMN exceptions.note IS 'Every note, oldest first, each on a new line';
COMMENT ON COLUMN exceptions.noted_by IS 'The names under the notes, as typed';
COMMENT ON COLUMN exceptions.signed_by IS 'The names that signed, as typed';
COMMENT ON COLUMN exceptions.state IS 'unsigned, signed or undone. An entry is unsigned again if its loss is restated after the signature';
COMMENT ON COLUMN exceptions.cause IS 'The last cause that a person gave';
COMMENT ON COLUMN exceptions.noted_at IS 'The time of the last note, in UTC';
COMMENT ON COLUMN exceptions.signed_at IS 'The time of the last signature, in UTC';
COMMENT ON COLUMN exceptions.correction IS 'What the last correction did to the entry, in words';
COMMENT ON COLUMN exceptions.restated_loss IS 'The loss after that correction';
COMMENT ON COLUMN exceptions.restated_var IS 'The VaR after that correction';

-- A changed loss also changes a forecast: that of its own day, or for a book the one that it tests.
CREATE VIEW restated AS
SELECT r.symbol, r.as_of, r.run_id, r.model, r.level, r.var AS reported_var, f.var,
    r.es AS reported_es, f.es, r.loss AS reported_loss, l.loss,
    coalesce((
        SELECT array_to_string(list_sort(list_distinct(flatten(list(split(replaced_because, '; '))))), '; ')
        FROM replaced_fits old
        WHERE old.symbol = r.symbol AND old.model = r.model AND old.replaced_by_run_id > r.run_id
            AND old.as_of IN (r.as_of, CASE WHEN l.loss IS DISTINCT FROM r.loss THEN l.previous_date END)
    ), CASE WHEN r.model = 'supplied' THEN 'restated' ELSE 'prices changed' END) AS cause
FROM reported r
LEFT JOIN forecasts f ON (f.symbol, f.model, f.as_of, f.level) = (r.symbol, r.model, r.as_of, r.level)
LEFT JOIN losses l ON l.symbol = r.symbol AND l.date = r.as_of
WHERE (r.var IS NOT NULL AND (f.var IS DISTINCT FROM r.var OR f.es IS DISTINCT FROM r.es))
    OR l.loss IS DISTINCT FROM r.loss;
COMMENT ON VIEW restated IS 'The rows of reported whose figures have since changed, beside what they are now';
COMMENT ON COLUMN restated.symbol IS 'See reported';
COMMENT ON COLUMN restated.as_of IS 'See reported';
COMMENT ON COLUMN restated.run_id IS 'See reported';
COMMENT ON COLUMN restated.model IS 'See reported';
COMMENT ON COLUMN restated.level IS 'See reported';
COMMENT ON COLUMN restated.reported_var IS 'The VaR as it was reported';
COMMENT ON COLUMN restated.var IS 'The VaR now; NULL if that forecast is gone';
COMMENT ON COLUMN restated.reported_es IS 'The ES as it was reported';
COMMENT ON COLUMN restated.es IS 'The ES now';
COMMENT ON COLUMN restated.reported_loss IS 'The loss as it was reported';
COMMENT ON COLUMN restated.loss IS 'The loss now; NULL if that day is gone';
COMMENT ON COLUMN restated.cause IS 'Why, in the words of replaced_because';
