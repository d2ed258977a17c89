-- The verdicts that depend on the scenario.
SELECT comparison, artefact, condition, point, lab, entry, criterion,
    string_agg(scenario || ': ' || verdict, ', ' ORDER BY position) AS verdicts
FROM verdicts JOIN scenarios USING (scenario)
GROUP BY ALL
HAVING min(verdict) <> max(verdict)
ORDER BY ALL
