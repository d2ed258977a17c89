"""Files to validated tables: one reader per format, then one normaliser and one validator."""
