"""This package makes the pages, Word reports, workbooks and figures, from the database alone.

A report is made in three steps:

1. Queries fetch polars frames. An anonymised export replaces the labs' names in these frames.
2. `database.rows_of` turns a frame into typed rows, from which functions build sentences, tables
   (`listings.Listing`) and figures (`charts.model.Chart`). These are plain data.
3. A template in `templates/` or a section of `export/word_report.py` puts them in order.

So each table and figure is built once, and serves both the pages and the Word report.
"""
