-- The verdicts that the last run changed.
SELECT * EXCLUDE (run_id) FROM verdict_changes WHERE run_id = (SELECT max(run_id) FROM runs) ORDER BY ALL
