ALTER TABLE stress ADD COLUMN others VARCHAR;
COMMENT ON TABLE stress IS 'The newest holdings of each book on days of the past, and under its shocks';
COMMENT ON COLUMN stress.first_date IS 'The first day whose move counts; as_of for a shock';
COMMENT ON COLUMN stress.note IS 'What was proxied, what a shock assumes, or why there is no loss';
COMMENT ON COLUMN stress.others IS 'For a shock, what the holdings that it does not name do: move or stay. NULL for days of the past';
COMMENT ON COLUMN limit_use.used IS 'var over allowed; the limit is exceeded above 1. NULL if it could not be checked (see note)';

CREATE TABLE contribution_history (
    book VARCHAR NOT NULL,
    as_of DATE NOT NULL,
    level DOUBLE NOT NULL,
    symbol VARCHAR NOT NULL,
    var_contribution DOUBLE NOT NULL,
    es_contribution DOUBLE,
    standalone_var DOUBLE
);
COMMENT ON TABLE contribution_history IS 'As contributions, for every day that a run has analysed';
COMMENT ON COLUMN contribution_history.book IS 'See contributions';
COMMENT ON COLUMN contribution_history.as_of IS 'See contributions';
COMMENT ON COLUMN contribution_history.level IS 'See contributions';
COMMENT ON COLUMN contribution_history.symbol IS 'See contributions';
COMMENT ON COLUMN contribution_history.var_contribution IS 'See contributions';
COMMENT ON COLUMN contribution_history.es_contribution IS 'See contributions';
COMMENT ON COLUMN contribution_history.standalone_var IS 'See contributions';

CREATE TABLE var_change_history (
    book VARCHAR NOT NULL,
    as_of DATE NOT NULL,
    level DOUBLE NOT NULL,
    previous_var DOUBLE NOT NULL,
    from_markets DOUBLE NOT NULL,
    from_trades DOUBLE NOT NULL
);
COMMENT ON TABLE var_change_history IS 'As var_changes, for every day that a run has analysed';
COMMENT ON COLUMN var_change_history.book IS 'See var_changes';
COMMENT ON COLUMN var_change_history.as_of IS 'See var_changes';
COMMENT ON COLUMN var_change_history.level IS 'See var_changes';
COMMENT ON COLUMN var_change_history.previous_var IS 'See var_changes';
COMMENT ON COLUMN var_change_history.from_markets IS 'See var_changes';
COMMENT ON COLUMN var_change_history.from_trades IS 'See var_changes';

CREATE TABLE stress_history (
    book VARCHAR NOT NULL,
    as_of DATE NOT NULL,
    scenario VARCHAR NOT NULL,
    first_date DATE NOT NULL,
    last_date DATE NOT NULL,
    loss DOUBLE,
    level DOUBLE,
    var DOUBLE,
    es DOUBLE,
    note VARCHAR,
    others VARCHAR
);
COMMENT ON TABLE stress_history IS 'As stress, for every day that a run has analysed';
COMMENT ON COLUMN stress_history.book IS 'See stress';
COMMENT ON COLUMN stress_history.as_of IS 'See stress';
COMMENT ON COLUMN stress_history.scenario IS 'See stress';
COMMENT ON COLUMN stress_history.first_date IS 'See stress';
COMMENT ON COLUMN stress_history.last_date IS 'See stress';
COMMENT ON COLUMN stress_history.loss IS 'See stress';
COMMENT ON COLUMN stress_history.level IS 'See stress';
COMMENT ON COLUMN stress_history.var IS 'See stress';
COMMENT ON COLUMN stress_history.es IS 'See stress';
COMMENT ON COLUMN stress_history.note IS 'See stress';
COMMENT ON COLUMN stress_history.others IS 'See stress';

CREATE TABLE holding_losses (
    book VARCHAR NOT NULL,
    date DATE NOT NULL,
    symbol VARCHAR NOT NULL,
    loss DOUBLE NOT NULL,
    from_prices DOUBLE NOT NULL,
    from_rates DOUBLE NOT NULL
);
COMMENT ON TABLE holding_losses IS 'What each holding lost on each day. They add up to the loss of the book';
COMMENT ON COLUMN holding_losses.book IS 'The name under [books]';
COMMENT ON COLUMN holding_losses.date IS 'The day of the loss';
COMMENT ON COLUMN holding_losses.symbol IS 'A holding of the close before';
COMMENT ON COLUMN holding_losses.loss IS 'In the currency of the book; negative for a gain';
COMMENT ON COLUMN holding_losses.from_prices IS 'The loss had exchange rates not moved';
COMMENT ON COLUMN holding_losses.from_rates IS 'The rest of the loss';

CREATE TABLE part_contributions (
    book VARCHAR NOT NULL,
    as_of DATE NOT NULL,
    level DOUBLE NOT NULL,
    part VARCHAR NOT NULL,
    var_contribution DOUBLE NOT NULL,
    es_contribution DOUBLE,
    standalone_var DOUBLE
);
COMMENT ON TABLE part_contributions IS 'The part of each book in a book of books, for every day that a run has analysed';
COMMENT ON COLUMN part_contributions.book IS 'The book of books';
COMMENT ON COLUMN part_contributions.as_of IS 'The day of the forecast';
COMMENT ON COLUMN part_contributions.level IS 'The confidence level, such as 0.99';
COMMENT ON COLUMN part_contributions.part IS 'One of the books that it lists';
COMMENT ON COLUMN part_contributions.var_contribution IS 'In the currency of the total. They add up to its VaR';
COMMENT ON COLUMN part_contributions.es_contribution IS 'The same for ES; NULL if the total has no ES';
COMMENT ON COLUMN part_contributions.standalone_var IS 'The VaR of this part alone, by the model and in the currency of the total';

CREATE VIEW diversification AS
SELECT book, as_of, level, sum(var_contribution ORDER BY part) AS var,
    CASE WHEN count(standalone_var) = count(*) THEN sum(standalone_var ORDER BY part) END AS undiversified_var,
    undiversified_var - var AS gain
FROM part_contributions GROUP BY book, as_of, level;
COMMENT ON VIEW diversification IS 'How much less VaR a book of books has than its parts have apart';
COMMENT ON COLUMN diversification.book IS 'The book of books';
COMMENT ON COLUMN diversification.as_of IS 'The day of the forecast';
COMMENT ON COLUMN diversification.level IS 'The confidence level, such as 0.99';
COMMENT ON COLUMN diversification.var IS 'Its VaR';
COMMENT ON COLUMN diversification.undiversified_var IS 'The sum of the standalone VaR of its parts; NULL if one has none';
COMMENT ON COLUMN diversification.gain IS 'undiversified_var less var';

CREATE TABLE _analysed_days (
    book VARCHAR NOT NULL,
    as_of DATE NOT NULL,
    inputs_key VARCHAR NOT NULL
);
COMMENT ON TABLE _analysed_days IS 'Private: the days in contribution_history and stress_history';
COMMENT ON COLUMN _analysed_days.book IS 'The name under [books]';
COMMENT ON COLUMN _analysed_days.as_of IS 'The day';
COMMENT ON COLUMN _analysed_days.inputs_key IS 'A hash of what its analysis was made from';

-- The next run looks over each book's stored forecasts, for any that are above its value.
DELETE FROM _progress WHERE step = 'forecast' AND symbol IN (SELECT book FROM book_days);
