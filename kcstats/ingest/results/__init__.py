"""Check each comparison as a whole, and join its companion tables to it. `ingest.assemble` has the order."""
