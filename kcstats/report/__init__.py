"""Figures, HTML pages and workbooks, drawn from the database alone."""
