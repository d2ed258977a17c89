-- The verdicts that depend on the scenario.
WITH moved AS (
    SELECT batch, row FROM (SELECT batch, row, $verdicts_as_one_number AS number FROM _store.assessments)
    GROUP BY ALL HAVING min(number) <> max(number)
),
theirs AS (
    SELECT batch, row, scenario, $verdict_columns FROM _store.assessments SEMI JOIN moved USING (batch, row)
),
differing AS (
    SELECT batch, row, criterion, string_agg(scenario || ': ' || verdict, ', ' ORDER BY position) AS verdicts
    FROM (UNPIVOT theirs ON COLUMNS(* EXCLUDE (batch, row, scenario)) INTO NAME criterion VALUE verdict)
        JOIN scenarios USING (scenario)
    GROUP BY ALL HAVING min(verdict) <> max(verdict)
)
SELECT comparison, artefact, condition, point, lab, entry, criterion, verdicts
FROM differing JOIN _store.results USING (batch, row)
ORDER BY ALL
