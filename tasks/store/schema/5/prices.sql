-- As in format 2, with the kind 'withdrawn_row'.
CREATE OR REPLACE VIEW _standing_findings AS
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
        AND kind IN ('non_positive_price', 'spike', 'likely_split', 'stale_run', 'future_date', 'withdrawn_row')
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
COMMENT ON COLUMN _standing_findings.urgent IS 'False for a transient fault that was over a month old when it was loaded';
