"""Turn the raw cells of one table into typed columns. Start reading at `normalise.py`."""
