-- The 50 passes under A with the largest consumer's risk.
SELECT comparison, artefact, condition, point, lab, entry, en, 1 - p_conformance AS consumer_risk
FROM verdicts JOIN equivalence USING (scenario, comparison, artefact, condition, point, lab, entry)
WHERE scenario = (SELECT scenario FROM scenarios WHERE position = 1) AND criterion = 'A' AND verdict = 'pass'
ORDER BY consumer_risk DESC, comparison, artefact, condition, point, lab, entry
LIMIT 50
