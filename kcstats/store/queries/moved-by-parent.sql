-- The labs whose verdicts move with the scenario of a parent in which they never took part.
WITH children AS (SELECT scenario, comparison, parent FROM family_members WHERE generation > 0),
parents_labs AS (
    SELECT DISTINCT comparison AS parent, lab_key FROM _store.results
    WHERE comparison IN (SELECT parent FROM children)
),
newcomers AS (
    SELECT batch, row, comparison, parent, lab
    FROM _store.results r JOIN (SELECT DISTINCT comparison, parent FROM children) c USING (comparison)
    WHERE NOT EXISTS (FROM parents_labs p WHERE p.parent = c.parent AND p.lab_key = r.lab_key)
),
theirs AS (
    SELECT batch, row, scenario, $verdict_columns
    FROM _store.assessments JOIN newcomers USING (batch, row) SEMI JOIN children USING (scenario, comparison)
),
differing AS (
    SELECT batch, row, criterion, string_agg(scenario || ': ' || verdict, ', ' ORDER BY position) AS verdicts
    FROM (UNPIVOT theirs ON COLUMNS(* EXCLUDE (batch, row, scenario)) INTO NAME criterion VALUE verdict)
        JOIN scenarios USING (scenario)
    GROUP BY ALL HAVING min(verdict) <> max(verdict)
)
SELECT r.lab, r.comparison, parent, artefact, condition, point, entry, criterion, verdicts
FROM differing JOIN newcomers USING (batch, row) JOIN _store.results r USING (batch, row)
ORDER BY ALL
