-- The verdicts on CMCs that the last run changed.
SELECT * EXCLUDE (run_id) FROM cmc_verdict_changes WHERE run_id = (SELECT max(run_id) FROM runs)
ORDER BY new_verdict IS DISTINCT FROM 'fail', cmc_id, scenario, criterion
