-- Fill fits.flags and fits.members_left_out from the wording that formats 1 to 4 stored.
-- The bits are those of evtcore.models.Flag. A row with no reason is not touched.
UPDATE fits SET flags = parsed.flags, members_left_out = parsed.members_left_out
FROM (
    WITH texts AS (
        SELECT DISTINCT definition_id, reason, member_findings, members_failed,
            coalesce(members_used > 0 AND members_failed > 0, false) AS left_some_out
        FROM fits WHERE reason IS NOT NULL
    ), own AS (
        -- Each clause now follows '; '. The findings that may end a reason set no bit.
        SELECT texts.*, coalesce(definition ->> '$.members[*].name', []) AS names,
            '; ' || if(
                member_findings IS NULL, reason, rtrim(left(reason, -length(member_findings)), '; ')
            ) AS whole,
            regexp_replace(
                whole, '(?s); short history: only .*? can forecast; all members need \d+ prices(;|$)', '\1'
            ) AS rest
        FROM texts LEFT JOIN models USING (definition_id)
    ), unnamed AS (
        -- A member's name can be any text, so names are taken out, the longest first, before any
        -- wording is read. One that was left out leaves its hexadecimal spelling between brackets.
        SELECT *,
            list_reduce(
                [each.name FOR each IN list_reverse_sort([{size: length(n), name: n} FOR n IN names])],
                lambda text, name: replace(
                    replace(text, '; ' || name || ' was left out: ', '; <' || hex(name) || '>'),
                    '; ' || name || ': ', '; <>'
                ),
                rest
            ) AS plain,
            [name FOR name IN names IF contains(plain, '; <' || hex(name) || '>')] AS marked
        FROM own
    ), kinds AS (
        SELECT *, [
            CASE
                WHEN regexp_matches(clause, 'so (EWMA volatility|the window''s standard deviation) stands in$') THEN 2
                WHEN regexp_matches(clause, 'so (k = \d+|Zhang 2010) stands in$|plain Hill stands in for |maximum likelihood stands in: ') THEN 4
                WHEN regexp_matches(clause, 'tail has no mean.* no ES$') THEN 32
                ELSE 1
            END
            FOR clause IN string_split(plain, '; ') IF clause <> ''
        ] AS bits
        FROM unnamed
    )
    SELECT definition_id, reason, member_findings, members_failed, left_some_out,
        coalesce(list_bit_or(bits), 0)
            | if(len(names) > 0 AND regexp_matches(plain, '; (<[0-9A-F]*>|every member failed: )'), 1, 0)
            | if(left_some_out, 8, 0)
            | if(rest <> whole, 16, 0) AS flags,
        -- A clause was not repeated if it was the end of another, as "a was left out" is of "ba was
        -- left out". Then there are too few marks.
        if(left_some_out, to_json(if(
            len(marked) >= members_failed,
            marked,
            [name FOR name IN names IF contains(rest, name || ' was left out: ')]
        ))::VARCHAR, NULL) AS members_left_out
    FROM kinds
) parsed
WHERE fits.reason IS NOT NULL AND fits.reason = parsed.reason
    AND fits.definition_id = parsed.definition_id
    AND fits.member_findings IS NOT DISTINCT FROM parsed.member_findings
    AND fits.members_failed IS NOT DISTINCT FROM parsed.members_failed
    AND coalesce(fits.members_used > 0 AND fits.members_failed > 0, false) = parsed.left_some_out;
