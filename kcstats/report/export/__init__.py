"""This package writes the workbook and the Word report of `kcstats export`."""
