"""The workspace: the lake of Parquet parts, and the database published from it."""
