-- The results that fail criterion A.
SELECT comparison, artefact, condition, point, lab, entry, d, u_d, unit, en
FROM verdicts
    JOIN equivalence USING (scenario, comparison, artefact, condition, point, lab, entry)
    JOIN results USING (comparison, artefact, condition, point, lab, entry)
WHERE scenario = (SELECT scenario FROM scenarios WHERE position = 1) AND criterion = 'A' AND verdict = 'fail'
ORDER BY ALL
