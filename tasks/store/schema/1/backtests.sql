CREATE TABLE backtests (
    symbol VARCHAR NOT NULL,
    model VARCHAR NOT NULL,
    level DOUBLE NOT NULL,
    test VARCHAR NOT NULL,
    n INTEGER NOT NULL,
    hits INTEGER,
    statistic DOUBLE,
    p_value DOUBLE,
    finite_sample_p_value DOUBLE,
    verdict VARCHAR,
    reason VARCHAR,
    missing INTEGER NOT NULL,
    first_date DATE,
    last_date DATE,
    run_id INTEGER NOT NULL
);
COMMENT ON TABLE backtests IS 'Tests and scores over all stored history';
COMMENT ON COLUMN backtests.symbol IS 'The instrument, short position or portfolio';
COMMENT ON COLUMN backtests.model IS 'The model name; see models';
COMMENT ON COLUMN backtests.level IS 'The confidence level, such as 0.99';
COMMENT ON COLUMN backtests.test IS 'The test or score; `tailwatch methods` lists them';
COMMENT ON COLUMN backtests.n IS 'Days scored';
COMMENT ON COLUMN backtests.hits IS 'Days with loss > var among them';
COMMENT ON COLUMN backtests.statistic IS 'The test statistic or score; NULL when undefined';
COMMENT ON COLUMN backtests.p_value IS 'The textbook p-value';
COMMENT ON COLUMN backtests.finite_sample_p_value IS 'An exact or simulated p-value, where one was computed';
COMMENT ON COLUMN backtests.verdict IS 'pass or reject at 5%, or a zone; NULL for a score or an undefined test';
COMMENT ON COLUMN backtests.reason IS 'Why the test is undefined, or a caveat';
COMMENT ON COLUMN backtests.missing IS 'Days with a loss but no forecast, between the first and the last day attempted';
COMMENT ON COLUMN backtests.first_date IS 'The first target date scored';
COMMENT ON COLUMN backtests.last_date IS 'The last target date scored';
COMMENT ON COLUMN backtests.run_id IS 'The run that wrote the row';

CREATE TABLE requested_backtests (
    symbol VARCHAR NOT NULL,
    model VARCHAR NOT NULL,
    level DOUBLE NOT NULL,
    test VARCHAR NOT NULL,
    n INTEGER NOT NULL,
    hits INTEGER,
    statistic DOUBLE,
    p_value DOUBLE,
    finite_sample_p_value DOUBLE,
    verdict VARCHAR,
    reason VARCHAR,
    missing INTEGER NOT NULL,
    first_date DATE,
    last_date DATE,
    run_id INTEGER NOT NULL
);
COMMENT ON TABLE requested_backtests IS 'Results of `tailwatch backtest` over a date range or as first issued; runs.arguments has the request';
COMMENT ON COLUMN requested_backtests.symbol IS 'The instrument, short position or portfolio';
COMMENT ON COLUMN requested_backtests.model IS 'The model name; see models';
COMMENT ON COLUMN requested_backtests.level IS 'The confidence level, such as 0.99';
COMMENT ON COLUMN requested_backtests.test IS 'The test or score; `tailwatch methods` lists them';
COMMENT ON COLUMN requested_backtests.n IS 'Days scored';
COMMENT ON COLUMN requested_backtests.hits IS 'Days with loss > var among them';
COMMENT ON COLUMN requested_backtests.statistic IS 'The test statistic or score; NULL when undefined';
COMMENT ON COLUMN requested_backtests.p_value IS 'The textbook p-value';
COMMENT ON COLUMN requested_backtests.finite_sample_p_value IS 'An exact or simulated p-value, where one was computed';
COMMENT ON COLUMN requested_backtests.verdict IS 'pass or reject at 5%, or a zone; NULL for a score or an undefined test';
COMMENT ON COLUMN requested_backtests.reason IS 'Why the test is undefined, or a caveat';
COMMENT ON COLUMN requested_backtests.missing IS 'Days with a loss but no forecast, between the first and the last day attempted';
COMMENT ON COLUMN requested_backtests.first_date IS 'The first target date scored';
COMMENT ON COLUMN requested_backtests.last_date IS 'The last target date scored';
COMMENT ON COLUMN requested_backtests.run_id IS 'The run that wrote the row';

CREATE TABLE _backtest_inputs (
    symbol VARCHAR NOT NULL,
    signature VARCHAR NOT NULL
);
COMMENT ON TABLE _backtest_inputs IS 'Private: what each symbol was last backtested on';
COMMENT ON COLUMN _backtest_inputs.symbol IS 'The instrument, short position or portfolio';
COMMENT ON COLUMN _backtest_inputs.signature IS 'Changes when the losses, forecasts or settings do';

CREATE TABLE _rolling_verdicts (
    n INTEGER NOT NULL,
    level DOUBLE NOT NULL,
    hits INTEGER NOT NULL,
    kupiec_statistic DOUBLE,
    kupiec_p_value DOUBLE,
    zone VARCHAR
);
COMMENT ON TABLE _rolling_verdicts IS 'Private: the verdict for each possible number of hits in a rolling window';
COMMENT ON COLUMN _rolling_verdicts.n IS 'The window length';
COMMENT ON COLUMN _rolling_verdicts.level IS 'The confidence level, such as 0.99';
COMMENT ON COLUMN _rolling_verdicts.hits IS 'Hits in the window';
COMMENT ON COLUMN _rolling_verdicts.kupiec_statistic IS 'Kupiec likelihood ratio';
COMMENT ON COLUMN _rolling_verdicts.kupiec_p_value IS 'Its chi-square p-value';
COMMENT ON COLUMN _rolling_verdicts.zone IS 'Basel zone';

CREATE VIEW rolling_backtests AS
WITH counted AS (
    SELECT symbol, model, level, target_date,
        row_number() OVER ordered AS day, sum(hit::INTEGER) OVER ordered AS hits_so_far
    FROM outcomes
    WINDOW ordered AS (
        PARTITION BY symbol, model, level ORDER BY target_date ROWS UNBOUNDED PRECEDING
    )
), windowed AS (
    SELECT symbol, model, level, target_date, day,
        hits_so_far - lag(hits_so_far, (SELECT max(n) FROM _rolling_verdicts), 0) OVER (
            PARTITION BY symbol, model, level ORDER BY target_date
        ) AS hits
    FROM counted
)
SELECT w.symbol, w.model, w.level, w.target_date AS date, v.n, v.hits, v.hits / v.n AS failure_rate,
    v.kupiec_statistic, v.kupiec_p_value, v.zone
FROM windowed w
JOIN _rolling_verdicts v ON v.level = w.level AND v.hits = w.hits AND w.day >= v.n;
COMMENT ON VIEW rolling_backtests IS 'Tests over the trailing window, for each day that ends a full one';
COMMENT ON COLUMN rolling_backtests.symbol IS 'The instrument, short position or portfolio';
COMMENT ON COLUMN rolling_backtests.model IS 'The model name; see models';
COMMENT ON COLUMN rolling_backtests.level IS 'The confidence level, such as 0.99';
COMMENT ON COLUMN rolling_backtests.date IS 'The last target date in the window';
COMMENT ON COLUMN rolling_backtests.n IS 'Forecasts in the window (backtest.rolling_window)';
COMMENT ON COLUMN rolling_backtests.hits IS 'Days with loss > var among them';
COMMENT ON COLUMN rolling_backtests.failure_rate IS 'hits / n';
COMMENT ON COLUMN rolling_backtests.kupiec_statistic IS 'Kupiec likelihood ratio';
COMMENT ON COLUMN rolling_backtests.kupiec_p_value IS 'Its chi-square p-value';
COMMENT ON COLUMN rolling_backtests.zone IS 'Basel zone: green, yellow or red';
