"""Limits on input, well above real use. Past one, the refusal is quick."""

MIB = 2**20
TABLE_BYTES = 1024 * MIB  # a text table or a Parquet file
DOCUMENT_BYTES = 100 * MIB  # a workbook, JSON or XML
MANIFEST_BYTES = 10 * MIB
UNPACKED_BYTES = 256 * MIB  # all parts of a workbook
NESTING = 64  # of JSON and XML
COLUMNS = 4096
TAGS = 1_000_000  # of an XML file, or of one row of a workbook
CELLS = 20_000_000  # of a workbook
COPIED_CELLS = 1_000_000  # that a workbook fills by merging or repeating others
ROWS = 20_000_000  # of a Parquet file
RESULTS_PER_POINT = 1000
LARGEST, SMALLEST = 1e60, 1e-60  # so that the fourth power of an uncertainty is still a number
