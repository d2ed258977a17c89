"""The stages of a run and their order. `--direct` and the Prefect flow differ only in their runner."""
