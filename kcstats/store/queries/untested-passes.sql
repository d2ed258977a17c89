-- Passes under A that D finds inconclusive: the comparison did not really test them.
SELECT comparison, artefact, condition, point, lab, entry, en, ratio, p_content
FROM verdicts JOIN equivalence USING (scenario, comparison, artefact, condition, point, lab, entry)
WHERE scenario = (SELECT scenario FROM scenarios WHERE position = 1) AND criterion = 'D' AND verdict = 'inconclusive'
ORDER BY p_content, comparison, artefact, condition, point, lab, entry
