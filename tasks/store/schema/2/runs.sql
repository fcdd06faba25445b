-- A row dated in the future took the mark with it, and so hid every breach since.
UPDATE _alert_marks SET date = coalesce((
    SELECT max(date) FROM losses
    WHERE symbol = _alert_marks.symbol AND date <= current_date + 1 AND run_id < (
        SELECT min(run_id) FROM (
            SELECT symbol, date, run_id FROM prices UNION ALL SELECT symbol, date, run_id FROM losses
        ) ahead
        WHERE ahead.symbol = _alert_marks.symbol AND ahead.date > current_date + 1
    )
), current_date - 31)
WHERE date > current_date + 1;
