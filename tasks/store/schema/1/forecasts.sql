CREATE TABLE models (
    definition_id INTEGER NOT NULL,
    model VARCHAR NOT NULL,
    definition VARCHAR NOT NULL,
    active BOOLEAN NOT NULL,
    headline BOOLEAN NOT NULL,
    backtestable BOOLEAN NOT NULL,
    run_id INTEGER NOT NULL
);
COMMENT ON TABLE models IS 'Every definition that any model has had';
COMMENT ON COLUMN models.definition_id IS 'Identifies one definition of one model';
COMMENT ON COLUMN models.model IS 'The model name';
COMMENT ON COLUMN models.definition IS 'Every setting that affects its numbers, as JSON';
COMMENT ON COLUMN models.active IS 'Whether the latest run had this definition in its configuration';
COMMENT ON COLUMN models.headline IS 'Whether it is the model that reports and alerts lead with';
COMMENT ON COLUMN models.backtestable IS 'False when its VaR is per calendar day and cannot be scored on trading-day losses';
COMMENT ON COLUMN models.run_id IS 'The run that first used it';

CREATE TABLE forecasts (
    symbol VARCHAR NOT NULL,
    model VARCHAR NOT NULL,
    as_of DATE NOT NULL,
    level DOUBLE NOT NULL,
    var DOUBLE NOT NULL,
    es DOUBLE,
    tail_shape DOUBLE,
    definition_id INTEGER NOT NULL,
    run_id INTEGER NOT NULL
);
COMMENT ON TABLE forecasts IS 'Current one-day forecasts: one row per symbol, model, as_of and level';
COMMENT ON COLUMN forecasts.symbol IS 'The instrument, short position or portfolio';
COMMENT ON COLUMN forecasts.model IS 'The model name; see models';
COMMENT ON COLUMN forecasts.as_of IS 'The last day whose close was used';
COMMENT ON COLUMN forecasts.level IS 'The confidence level, such as 0.99';
COMMENT ON COLUMN forecasts.var IS 'Value-at-Risk of the next log-loss, a decimal, positive when money is lost';
COMMENT ON COLUMN forecasts.es IS 'Expected Shortfall, in the same units; NULL when the tail has no mean (see fits.reason)';
COMMENT ON COLUMN forecasts.tail_shape IS 'Beyond VaR the loss is generalised Pareto with this shape and scale (es - var) * (1 - tail_shape)';
COMMENT ON COLUMN forecasts.definition_id IS 'The definition that was used; see models';
COMMENT ON COLUMN forecasts.run_id IS 'The run that issued the forecast';

CREATE TABLE fits (
    symbol VARCHAR NOT NULL,
    model VARCHAR NOT NULL,
    as_of DATE NOT NULL,
    status VARCHAR NOT NULL,
    reason VARCHAR,
    volatility DOUBLE,
    mean_loss DOUBLE,
    solver VARCHAR,
    mu DOUBLE,
    phi DOUBLE,
    omega DOUBLE,
    alpha DOUBLE,
    gamma DOUBLE,
    beta DOUBLE,
    delta DOUBLE,
    nu DOUBLE,
    skew DOUBLE,
    threshold DOUBLE,
    k INTEGER,
    xi DOUBLE,
    sigma DOUBLE,
    members_used INTEGER,
    members_failed INTEGER,
    weights VARCHAR,
    window_hash UBIGINT NOT NULL,
    definition_id INTEGER NOT NULL,
    run_id INTEGER NOT NULL
);
COMMENT ON TABLE fits IS 'How each current forecast was made, or why there is none: one row per symbol, model and as_of';
COMMENT ON COLUMN fits.symbol IS 'The instrument, short position or portfolio';
COMMENT ON COLUMN fits.model IS 'The model name; see models';
COMMENT ON COLUMN fits.as_of IS 'The last day whose close was used';
COMMENT ON COLUMN fits.status IS 'ok; flagged (with a caveat); fallback (another method stood in); failed (no forecast)';
COMMENT ON COLUMN fits.reason IS 'Why the status is not ok';
COMMENT ON COLUMN fits.volatility IS 'Forecast standard deviation of the next loss';
COMMENT ON COLUMN fits.mean_loss IS 'Forecast mean of the next loss';
COMMENT ON COLUMN fits.solver IS 'What estimated the filter: compiled or arch; ewma for the stand-in after a failed fit; NULL if nothing is estimated';
COMMENT ON COLUMN fits.mu IS 'Filter: constant of the mean of decimal returns';
COMMENT ON COLUMN fits.phi IS 'Filter: AR(1) coefficient';
COMMENT ON COLUMN fits.omega IS 'Filter: constant of the volatility recursion, for decimal returns';
COMMENT ON COLUMN fits.alpha IS 'Filter: weight of the last shock';
COMMENT ON COLUMN fits.gamma IS 'Filter: asymmetry';
COMMENT ON COLUMN fits.beta IS 'Filter: weight of the last volatility';
COMMENT ON COLUMN fits.delta IS 'Filter: APARCH power';
COMMENT ON COLUMN fits.nu IS 'Filter: degrees of freedom';
COMMENT ON COLUMN fits.skew IS 'Filter: skew-t asymmetry of returns';
COMMENT ON COLUMN fits.threshold IS 'Where the tail begins, in standardised residuals';
COMMENT ON COLUMN fits.k IS 'Residuals above the threshold; at the highest level if it depends on the level';
COMMENT ON COLUMN fits.xi IS 'Tail shape; positive is heavy';
COMMENT ON COLUMN fits.sigma IS 'Tail scale, in standardised residuals';
COMMENT ON COLUMN fits.members_used IS 'Ensembles: members that gave a forecast';
COMMENT ON COLUMN fits.members_failed IS 'Ensembles: members left out';
COMMENT ON COLUMN fits.weights IS 'Learned ensembles: the weight of each member, as JSON';
COMMENT ON COLUMN fits.window_hash IS 'Fingerprint of all losses that the forecast depends on';
COMMENT ON COLUMN fits.definition_id IS 'The definition that was used; see models';
COMMENT ON COLUMN fits.run_id IS 'The run that wrote the row';

CREATE TABLE replaced_forecasts (
    symbol VARCHAR NOT NULL,
    model VARCHAR NOT NULL,
    as_of DATE NOT NULL,
    level DOUBLE NOT NULL,
    var DOUBLE NOT NULL,
    es DOUBLE,
    tail_shape DOUBLE,
    definition_id INTEGER NOT NULL,
    run_id INTEGER NOT NULL,
    replaced_by_run_id INTEGER NOT NULL,
    replaced_because VARCHAR NOT NULL
);
COMMENT ON TABLE replaced_forecasts IS 'Forecasts that are no longer current';
COMMENT ON COLUMN replaced_forecasts.symbol IS 'The instrument, short position or portfolio';
COMMENT ON COLUMN replaced_forecasts.model IS 'The model name; see models';
COMMENT ON COLUMN replaced_forecasts.as_of IS 'The last day whose close was used';
COMMENT ON COLUMN replaced_forecasts.level IS 'The confidence level, such as 0.99';
COMMENT ON COLUMN replaced_forecasts.var IS 'Value-at-Risk of the next log-loss, a decimal, positive when money is lost';
COMMENT ON COLUMN replaced_forecasts.es IS 'Expected Shortfall, in the same units; NULL when the tail has no mean (see fits.reason)';
COMMENT ON COLUMN replaced_forecasts.tail_shape IS 'Beyond VaR the loss is generalised Pareto with this shape and scale (es - var) * (1 - tail_shape)';
COMMENT ON COLUMN replaced_forecasts.definition_id IS 'The definition that was used; see models';
COMMENT ON COLUMN replaced_forecasts.run_id IS 'The run that issued the forecast';
COMMENT ON COLUMN replaced_forecasts.replaced_by_run_id IS 'The run that replaced or withdrew it';
COMMENT ON COLUMN replaced_forecasts.replaced_because IS 'prices changed, model changed or forced';

CREATE TABLE replaced_fits (
    symbol VARCHAR NOT NULL,
    model VARCHAR NOT NULL,
    as_of DATE NOT NULL,
    status VARCHAR NOT NULL,
    reason VARCHAR,
    volatility DOUBLE,
    mean_loss DOUBLE,
    solver VARCHAR,
    mu DOUBLE,
    phi DOUBLE,
    omega DOUBLE,
    alpha DOUBLE,
    gamma DOUBLE,
    beta DOUBLE,
    delta DOUBLE,
    nu DOUBLE,
    skew DOUBLE,
    threshold DOUBLE,
    k INTEGER,
    xi DOUBLE,
    sigma DOUBLE,
    members_used INTEGER,
    members_failed INTEGER,
    weights VARCHAR,
    window_hash UBIGINT NOT NULL,
    definition_id INTEGER NOT NULL,
    run_id INTEGER NOT NULL,
    replaced_by_run_id INTEGER NOT NULL,
    replaced_because VARCHAR NOT NULL
);
COMMENT ON TABLE replaced_fits IS 'The fits of forecasts that are no longer current';
COMMENT ON COLUMN replaced_fits.symbol IS 'The instrument, short position or portfolio';
COMMENT ON COLUMN replaced_fits.model IS 'The model name; see models';
COMMENT ON COLUMN replaced_fits.as_of IS 'The last day whose close was used';
COMMENT ON COLUMN replaced_fits.status IS 'ok; flagged (with a caveat); fallback (another method stood in); failed (no forecast)';
COMMENT ON COLUMN replaced_fits.reason IS 'Why the status is not ok';
COMMENT ON COLUMN replaced_fits.volatility IS 'Forecast standard deviation of the next loss';
COMMENT ON COLUMN replaced_fits.mean_loss IS 'Forecast mean of the next loss';
COMMENT ON COLUMN replaced_fits.solver IS 'What estimated the filter: compiled or arch; ewma for the stand-in after a failed fit; NULL if nothing is estimated';
COMMENT ON COLUMN replaced_fits.mu IS 'Filter: constant of the mean of decimal returns';
COMMENT ON COLUMN replaced_fits.phi IS 'Filter: AR(1) coefficient';
COMMENT ON COLUMN replaced_fits.omega IS 'Filter: constant of the volatility recursion, for decimal returns';
COMMENT ON COLUMN replaced_fits.alpha IS 'Filter: weight of the last shock';
COMMENT ON COLUMN replaced_fits.gamma IS 'Filter: asymmetry';
COMMENT ON COLUMN replaced_fits.beta IS 'Filter: weight of the last volatility';
COMMENT ON COLUMN replaced_fits.delta IS 'Filter: APARCH power';
COMMENT ON COLUMN replaced_fits.nu IS 'Filter: degrees of freedom';
COMMENT ON COLUMN replaced_fits.skew IS 'Filter: skew-t asymmetry of returns';
COMMENT ON COLUMN replaced_fits.threshold IS 'Where the tail begins, in standardised residuals';
COMMENT ON COLUMN replaced_fits.k IS 'Residuals above the threshold; at the highest level if it depends on the level';
COMMENT ON COLUMN replaced_fits.xi IS 'Tail shape; positive is heavy';
COMMENT ON COLUMN replaced_fits.sigma IS 'Tail scale, in standardised residuals';
COMMENT ON COLUMN replaced_fits.members_used IS 'Ensembles: members that gave a forecast';
COMMENT ON COLUMN replaced_fits.members_failed IS 'Ensembles: members left out';
COMMENT ON COLUMN replaced_fits.weights IS 'Learned ensembles: the weight of each member, as JSON';
COMMENT ON COLUMN replaced_fits.window_hash IS 'Fingerprint of all losses that the forecast depends on';
COMMENT ON COLUMN replaced_fits.definition_id IS 'The definition that was used; see models';
COMMENT ON COLUMN replaced_fits.run_id IS 'The run that wrote the row';
COMMENT ON COLUMN replaced_fits.replaced_by_run_id IS 'The run that replaced or withdrew it';
COMMENT ON COLUMN replaced_fits.replaced_because IS 'prices changed, model changed or forced';

CREATE VIEW forecast_history AS
SELECT *, NULL::INTEGER AS replaced_by_run_id, NULL::VARCHAR AS replaced_because FROM forecasts
UNION ALL
SELECT * FROM replaced_forecasts;
COMMENT ON VIEW forecast_history IS 'Every forecast ever issued; current ones have no replaced_by_run_id';
COMMENT ON COLUMN forecast_history.symbol IS 'The instrument, short position or portfolio';
COMMENT ON COLUMN forecast_history.model IS 'The model name; see models';
COMMENT ON COLUMN forecast_history.as_of IS 'The last day whose close was used';
COMMENT ON COLUMN forecast_history.level IS 'The confidence level, such as 0.99';
COMMENT ON COLUMN forecast_history.var IS 'Value-at-Risk of the next log-loss, a decimal, positive when money is lost';
COMMENT ON COLUMN forecast_history.es IS 'Expected Shortfall, in the same units; NULL when the tail has no mean (see fits.reason)';
COMMENT ON COLUMN forecast_history.tail_shape IS 'Beyond VaR the loss is generalised Pareto with this shape and scale (es - var) * (1 - tail_shape)';
COMMENT ON COLUMN forecast_history.definition_id IS 'The definition that was used; see models';
COMMENT ON COLUMN forecast_history.run_id IS 'The run that issued the forecast';
COMMENT ON COLUMN forecast_history.replaced_by_run_id IS 'The run that replaced or withdrew it';
COMMENT ON COLUMN forecast_history.replaced_because IS 'prices changed, model changed or forced';

CREATE VIEW outcomes AS
SELECT f.*, l.date AS target_date, l.loss, l.loss > f.var AS hit
FROM forecasts f
JOIN losses l ON l.symbol = f.symbol AND l.previous_date = f.as_of
WHERE f.definition_id IN (SELECT definition_id FROM models WHERE backtestable);
COMMENT ON VIEW outcomes IS 'Forecasts whose next day is known, for models that can be backtested';
COMMENT ON COLUMN outcomes.symbol IS 'The instrument, short position or portfolio';
COMMENT ON COLUMN outcomes.model IS 'The model name; see models';
COMMENT ON COLUMN outcomes.as_of IS 'The last day whose close was used';
COMMENT ON COLUMN outcomes.level IS 'The confidence level, such as 0.99';
COMMENT ON COLUMN outcomes.var IS 'Value-at-Risk of the next log-loss, a decimal, positive when money is lost';
COMMENT ON COLUMN outcomes.es IS 'Expected Shortfall, in the same units; NULL when the tail has no mean (see fits.reason)';
COMMENT ON COLUMN outcomes.tail_shape IS 'Beyond VaR the loss is generalised Pareto with this shape and scale (es - var) * (1 - tail_shape)';
COMMENT ON COLUMN outcomes.definition_id IS 'The definition that was used; see models';
COMMENT ON COLUMN outcomes.run_id IS 'The run that issued the forecast';
COMMENT ON COLUMN outcomes.target_date IS 'The day that was forecast';
COMMENT ON COLUMN outcomes.loss IS 'The log-loss on that day';
COMMENT ON COLUMN outcomes.hit IS 'Whether loss > var';

CREATE VIEW latest_forecasts AS
SELECT f.*, p.value AS position_value, p.value * (1 - exp(-f.var)) AS var_money, p.value * f.es AS es_money
FROM forecasts f
JOIN (SELECT symbol, model, max(as_of) AS as_of FROM forecasts GROUP BY symbol, model) newest
    USING (symbol, model, as_of)
LEFT JOIN positions p USING (symbol);
COMMENT ON VIEW latest_forecasts IS 'The newest forecast per symbol, model and level';
COMMENT ON COLUMN latest_forecasts.symbol IS 'The instrument, short position or portfolio';
COMMENT ON COLUMN latest_forecasts.model IS 'The model name; see models';
COMMENT ON COLUMN latest_forecasts.as_of IS 'The last day whose close was used';
COMMENT ON COLUMN latest_forecasts.level IS 'The confidence level, such as 0.99';
COMMENT ON COLUMN latest_forecasts.var IS 'Value-at-Risk of the next log-loss, a decimal, positive when money is lost';
COMMENT ON COLUMN latest_forecasts.es IS 'Expected Shortfall, in the same units; NULL when the tail has no mean (see fits.reason)';
COMMENT ON COLUMN latest_forecasts.tail_shape IS 'Beyond VaR the loss is generalised Pareto with this shape and scale (es - var) * (1 - tail_shape)';
COMMENT ON COLUMN latest_forecasts.definition_id IS 'The definition that was used; see models';
COMMENT ON COLUMN latest_forecasts.run_id IS 'The run that issued the forecast';
COMMENT ON COLUMN latest_forecasts.position_value IS 'The configured value of the position, if any';
COMMENT ON COLUMN latest_forecasts.var_money IS 'VaR in money: position_value * (1 - exp(-var))';
COMMENT ON COLUMN latest_forecasts.es_money IS 'ES in money: position_value * es, which errs slightly high';
