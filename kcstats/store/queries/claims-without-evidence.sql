-- The claims that found no evidence, and why their labs' results were not taken.
SELECT cmc_id, reason, count(*) AS results
FROM cmc_matching
WHERE scenario = (SELECT scenario FROM scenarios WHERE position = 1)
    AND cmc_id IN (SELECT cmc_id FROM cmc_verdicts WHERE n_pass + n_fail + n_inconclusive + n_not_assessed = 0)
GROUP BY ALL
ORDER BY ALL
