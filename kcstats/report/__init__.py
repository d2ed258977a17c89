"""Figures, HTML pages, workbooks and Word reports, drawn from the database alone."""
