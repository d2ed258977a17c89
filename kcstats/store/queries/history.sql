-- Every run, and how much it changed.
SELECT run_id, started_at, version, n_files, n_files_changed, n_results, n_refused, n_verdict_changes
FROM runs
ORDER BY run_id
