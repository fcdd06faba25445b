ALTER TABLE _changes ADD COLUMN cause VARCHAR;
COMMENT ON COLUMN _changes.subject IS 'prices (with losses and bars), inputs (what the symbol is made from), forecasts (with fits) or horizons';
COMMENT ON COLUMN _changes.cause IS 'What replaced_because is to say; NULL once the forecasts have been compared with the change';

-- The date says that no earlier row changed.
INSERT INTO _changes BY NAME
SELECT (SELECT coalesce(max(change_id), 0) + 1 FROM _changes) AS change_id, symbol,
    'inputs' AS subject, DATE '9999-12-31' AS since, because AS cause
FROM _pending_causes;
DROP TABLE _pending_causes;

-- A change of weights or holdings also changes the losses, and is the better explanation.
CREATE VIEW _pending_causes AS
SELECT symbol, coalesce(
    arg_max(cause, change_id) FILTER (cause <> 'prices changed'), 'prices changed'
) AS because
FROM _changes WHERE cause IS NOT NULL GROUP BY symbol;
COMMENT ON VIEW _pending_causes IS 'Private: the symbols whose forecasts have not been compared with a change in _changes';
COMMENT ON COLUMN _pending_causes.symbol IS 'The symbol that changed';
COMMENT ON COLUMN _pending_causes.because IS 'What replaced_because will say';

CREATE TABLE _depends_on (
    symbol VARCHAR NOT NULL,
    input VARCHAR NOT NULL
);
COMMENT ON TABLE _depends_on IS 'Private: what each symbol is made from, so that _changes passes a change on';
COMMENT ON COLUMN _depends_on.symbol IS 'A portfolio, short or book';
COMMENT ON COLUMN _depends_on.input IS 'A symbol whose prices it uses';
INSERT INTO _depends_on
SELECT symbol, left(symbol, length(symbol) - length(':short')) FROM series WHERE basis = 'short';

-- Earlier formats kept no journal of what a book holds.
DELETE FROM _progress WHERE symbol IN (SELECT symbol FROM series WHERE basis = 'book');
