"""Between tables and arrays: scenarios, fits, verdicts, pairs and the transfer standard."""
