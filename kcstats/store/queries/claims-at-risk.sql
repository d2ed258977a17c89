-- The CMCs that A or D does not pass, or that carry a consumer's risk above 50 %.
SELECT cmc_id, a.lab, a.verdict AS under_a, d.verdict AS under_d, d.claim_factor, a.consumer_risk,
    CASE WHEN a.verdict = 'pass' THEN coalesce(d.reason, a.reason) ELSE a.reason END AS reason
FROM cmc_verdicts a JOIN cmc_verdicts d USING (scenario, cmc_id)
WHERE scenario = (SELECT scenario FROM scenarios WHERE position = 1) AND a.criterion = 'A' AND d.criterion = 'D'
    AND (d.verdict IN ('fail', 'inconclusive') OR a.consumer_risk > 0.5)
ORDER BY a.verdict = 'fail' DESC, a.consumer_risk DESC, cmc_id
