"""`kcstats export`: the workbook and the Word report."""
