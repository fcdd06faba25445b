ALTER TABLE fits ADD COLUMN parameters VARCHAR;
ALTER TABLE fits ADD COLUMN revision SMALLINT DEFAULT 1;
ALTER TABLE fits ADD COLUMN member_findings VARCHAR;
COMMENT ON COLUMN fits.parameters IS 'Filter: those of its parameters that have no column, as JSON';
COMMENT ON COLUMN fits.revision IS 'The revision of the numerical code that last confirmed the forecast; 0 if an error cut the fit short';
COMMENT ON COLUMN fits.member_findings IS 'Portfolios and shorts: the findings in the prices of members, which also end the reason';

ALTER TABLE replaced_fits ADD COLUMN parameters VARCHAR;
ALTER TABLE replaced_fits ADD COLUMN revision SMALLINT DEFAULT 1;
ALTER TABLE replaced_fits ADD COLUMN member_findings VARCHAR;
COMMENT ON COLUMN replaced_fits.parameters IS 'Filter: those of its parameters that have no column, as JSON';
COMMENT ON COLUMN replaced_fits.revision IS 'The revision of the numerical code that last confirmed the forecast; 0 if an error cut the fit short';
COMMENT ON COLUMN replaced_fits.member_findings IS 'Portfolios and shorts: the findings in the prices of members, which also end the reason';

COMMENT ON COLUMN forecasts.var IS 'Value-at-Risk of the next loss in the unit of its series (series.unit), positive when money is lost';
COMMENT ON COLUMN replaced_forecasts.var IS 'Value-at-Risk of the next loss in the unit of its series (series.unit), positive when money is lost';
COMMENT ON COLUMN replaced_forecasts.replaced_because IS 'prices changed, model changed, portfolio changed, unit changed, forced, removed, or the correction that renewed it';
COMMENT ON COLUMN replaced_fits.replaced_because IS 'prices changed, model changed, portfolio changed, unit changed, forced, removed, or the correction that renewed it';

ALTER TABLE models ADD COLUMN window_length INTEGER;
COMMENT ON COLUMN models.window_length IS 'The losses that its first forecast needs';
UPDATE models SET window_length = list_max(regexp_extract_all(definition, '"length": (\d+)', 1)::INTEGER[]);

CREATE TABLE replaced_portfolios (
    symbol VARCHAR NOT NULL,
    definition VARCHAR,
    replaced_by_run_id INTEGER NOT NULL
);
COMMENT ON TABLE replaced_portfolios IS 'The earlier definitions of portfolios and shorts, for which older forecasts were made';
COMMENT ON COLUMN replaced_portfolios.symbol IS 'The portfolio or short position';
COMMENT ON COLUMN replaced_portfolios.definition IS 'Its weights and those of the portfolios within it, by name, as JSON; NULL if format 1 did not keep them';
COMMENT ON COLUMN replaced_portfolios.replaced_by_run_id IS 'The run from which it no longer applied';
INSERT INTO replaced_portfolios BY NAME
SELECT DISTINCT symbol, series.run_id AS replaced_by_run_id
FROM series JOIN forecast_history issued USING (symbol)
WHERE basis IN ('portfolio', 'short') AND issued.run_id < series.run_id;

CREATE TABLE _pending_causes (
    symbol VARCHAR NOT NULL,
    because VARCHAR NOT NULL
);
COMMENT ON TABLE _pending_causes IS 'Private: why a symbol has other losses than when its forecasts were last planned';
COMMENT ON COLUMN _pending_causes.symbol IS 'The instrument, short position or portfolio';
COMMENT ON COLUMN _pending_causes.because IS 'What replaced_because will say';
INSERT INTO _pending_causes BY NAME
SELECT DISTINCT symbol, CASE
    WHEN basis IN ('portfolio', 'short') AND series.run_id > planned THEN 'portfolio changed'
    ELSE 'prices changed'
END AS because
FROM losses JOIN series USING (symbol),
    (SELECT max(run_id) AS planned FROM runs WHERE command IN ('run', 'backfill'))
WHERE losses.run_id > planned;

CREATE OR REPLACE VIEW outcomes AS
SELECT f.*, l.date AS target_date, l.loss, l.loss > f.var AS hit
FROM forecasts f
JOIN losses l ON l.symbol = f.symbol AND l.previous_date = f.as_of
WHERE f.definition_id IN (SELECT definition_id FROM models WHERE backtestable)
    AND f.symbol NOT IN (SELECT symbol FROM _pending_causes WHERE because = 'portfolio changed');
COMMENT ON VIEW outcomes IS 'Forecasts whose next day is known, for models that can be backtested';
COMMENT ON COLUMN outcomes.symbol IS 'The instrument, short position or portfolio';
COMMENT ON COLUMN outcomes.model IS 'The model name; see models';
COMMENT ON COLUMN outcomes.as_of IS 'The last day whose close was used';
COMMENT ON COLUMN outcomes.level IS 'The confidence level, such as 0.99';
COMMENT ON COLUMN outcomes.var IS 'Value-at-Risk of the next loss in the unit of its series (series.unit), positive when money is lost';
COMMENT ON COLUMN outcomes.es IS 'Expected Shortfall, in the same units; NULL when the tail has no mean (see fits.reason)';
COMMENT ON COLUMN outcomes.tail_shape IS 'Beyond VaR the loss is generalised Pareto with this shape and scale (es - var) * (1 - tail_shape)';
COMMENT ON COLUMN outcomes.definition_id IS 'The definition that was used; see models';
COMMENT ON COLUMN outcomes.run_id IS 'The run that issued the forecast';
COMMENT ON COLUMN outcomes.target_date IS 'The day that was forecast';
COMMENT ON COLUMN outcomes.loss IS 'The loss on that day, in the same unit';
COMMENT ON COLUMN outcomes.hit IS 'Whether loss > var';

-- A window of trading days spans about 1.5 times as many calendar days.
CREATE VIEW _standing_findings AS
SELECT symbol, date, kind,
    -- Format 1 named no remedy, and its words stand until the symbol is next checked.
    detail || CASE
        WHEN contains(detail, '`corrections') THEN ''
        WHEN kind = 'future_date' THEN '. `tailwatch run` takes the row out'
        ELSE '. Confirm or correct that day under `corrections` in tailwatch.toml'
    END AS detail,
    kind IN ('likely_split', 'stale_run', 'future_date') OR date >= last_day_then - 31 AS urgent
FROM (
    SELECT symbol, found.date, found.last_date, kind, detail,
        coalesce(max(loaded.last_day), found.date) AS last_day,
        coalesce(max(loaded.last_day) FILTER (loaded.run_id <= found.run_id), found.date) AS last_day_then
    FROM data_issues found
    JOIN series USING (symbol)
    LEFT JOIN (SELECT symbol, run_id, max(date) AS last_day FROM losses GROUP BY symbol, run_id) loaded USING (symbol)
    WHERE resolved_run_id IS NULL
        AND kind IN ('non_positive_price', 'spike', 'likely_split', 'stale_run', 'future_date')
    GROUP BY symbol, found.date, found.last_date, kind, detail
)
WHERE CASE
    WHEN kind = 'stale_run' THEN last_date >= last_day
    ELSE last_day - date <= 1.5 * (SELECT coalesce(max(window_length), 1000) FROM models WHERE headline)
END;
COMMENT ON VIEW _standing_findings IS 'Private: the findings that bear on the newest forecast of a symbol';
COMMENT ON COLUMN _standing_findings.symbol IS 'The instrument';
COMMENT ON COLUMN _standing_findings.date IS 'See data_issues';
COMMENT ON COLUMN _standing_findings.kind IS 'See data_issues';
COMMENT ON COLUMN _standing_findings.detail IS 'See data_issues';
COMMENT ON COLUMN _standing_findings.urgent IS 'False for a passing fault that was over a month old when it was loaded';

CREATE OR REPLACE VIEW latest_forecasts AS
WITH newest AS (
    SELECT symbol, model, max(as_of) AS as_of FROM forecasts GROUP BY symbol, model
), held AS (
    SELECT f.*, p.value AS position_value, coalesce(s.unit, 'log') AS unit
    FROM forecasts f
    JOIN newest USING (symbol, model, as_of)
    LEFT JOIN positions p USING (symbol)
    LEFT JOIN series s USING (symbol)
), beyond AS (
    -- The mean of 1 - exp(-loss) beyond VaR, by the midpoint rule on the square root of the hazard.
    -- Rounding hides the order in which the terms were added.
    SELECT symbol, model, level,
        round(sum(weight * (1 - exp(-var - (es - var) * (1 - shape)
            * CASE WHEN abs(shape) < 1e-8 THEN hazard ELSE (exp(shape * hazard) - 1) / shape END))) / sum(weight), 10) AS share
    FROM (
        SELECT *, coalesce(tail_shape, 0) AS shape FROM held WHERE position_value > 0 AND unit = 'log'
    ), (
        SELECT root * root AS hazard, root * exp(-root * root) AS weight
        FROM (SELECT (step::DOUBLE + 0.5) / 100 AS root FROM range(600) steps (step))
    )
    GROUP BY symbol, model, level
), unforecast AS (
    SELECT symbol, max(date) AS last_day FROM (
        SELECT symbol, date FROM losses
        UNION ALL SELECT symbol, date FROM unusable_prices
        UNION ALL SELECT symbol, DATE '9999-12-31' FROM _pending_causes
    )
    GROUP BY symbol
), judged AS (
    SELECT held.*,
        CASE WHEN last_day > as_of THEN 'a later close or a change has not been forecast' END AS outdated
    FROM held LEFT JOIN unforecast USING (symbol)
), findings AS (
    SELECT symbol, string_agg(date || ': ' || detail, '; ' ORDER BY date DESC, detail) AS findings
    FROM (FROM _standing_findings QUALIFY row_number() OVER (PARTITION BY symbol ORDER BY date DESC, detail) <= 3)
    GROUP BY symbol
)
SELECT f.symbol, f.model, f.as_of, f.level, f.var, f.es, f.tail_shape, f.definition_id, f.run_id,
    position_value,
    position_value * CASE unit WHEN 'log' THEN 1 - exp(-f.var) ELSE f.var END AS var_money,
    position_value * CASE unit WHEN 'log' THEN share ELSE f.es END AS es_money,
    unit,
    CASE
        WHEN outdated IS NOT NULL THEN 'outdated'
        WHEN fit.status = 'ok' AND findings IS NOT NULL THEN 'flagged'
        ELSE fit.status
    END AS status,
    nullif(concat_ws('; ', outdated, findings, fit.reason), '') AS caveat
FROM judged f
JOIN fits fit USING (symbol, definition_id, as_of)
LEFT JOIN beyond ON (beyond.symbol, beyond.model, beyond.level) = (f.symbol, f.model, f.level)
LEFT JOIN findings ON findings.symbol = f.symbol;
COMMENT ON VIEW latest_forecasts IS 'The newest forecast per symbol, model and level';
COMMENT ON COLUMN latest_forecasts.symbol IS 'The instrument, short position or portfolio';
COMMENT ON COLUMN latest_forecasts.model IS 'The model name; see models';
COMMENT ON COLUMN latest_forecasts.as_of IS 'The last day whose close was used';
COMMENT ON COLUMN latest_forecasts.level IS 'The confidence level, such as 0.99';
COMMENT ON COLUMN latest_forecasts.var IS 'Value-at-Risk of the next loss in the unit of its series (series.unit), positive when money is lost';
COMMENT ON COLUMN latest_forecasts.es IS 'Expected Shortfall, in the same units; NULL when the tail has no mean (see fits.reason)';
COMMENT ON COLUMN latest_forecasts.tail_shape IS 'Beyond VaR the loss is generalised Pareto with this shape and scale (es - var) * (1 - tail_shape)';
COMMENT ON COLUMN latest_forecasts.definition_id IS 'The definition that was used; see models';
COMMENT ON COLUMN latest_forecasts.run_id IS 'The run that issued the forecast';
COMMENT ON COLUMN latest_forecasts.position_value IS 'The configured value of the position, if any';
COMMENT ON COLUMN latest_forecasts.var_money IS 'VaR in money: position_value * (1 - exp(-var)) for log-losses, and otherwise position_value * var';
COMMENT ON COLUMN latest_forecasts.es_money IS 'ES in money: the mean of the money lost beyond VaR';
COMMENT ON COLUMN latest_forecasts.unit IS 'The unit of var and es: log, level or money; see series';
COMMENT ON COLUMN latest_forecasts.status IS 'ok; flagged or fallback (see caveat); outdated (it is not the forecast from the last close as now known)';
COMMENT ON COLUMN latest_forecasts.caveat IS 'Why the status is not ok';
