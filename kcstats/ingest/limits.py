"""The limits on the input. They lie well above real use, and a file that passes one is refused quickly."""

MIB = 2**20
TABLE_BYTES = 1024 * MIB  # of a text table or a Parquet file
DOCUMENT_BYTES = 100 * MIB  # of a workbook, a JSON file or an XML file
MANIFEST_BYTES = 10 * MIB
UNPACKED_BYTES = 256 * MIB  # of all parts of a workbook together
NESTING = 64  # levels of JSON or XML
COLUMNS = 4096
TAGS = 1_000_000  # of an XML file, or of one row of a workbook
CELLS = 20_000_000  # of a workbook
COPIED_CELLS = 1_000_000  # cells that a workbook fills by merging or repeating other cells
ROWS = 20_000_000  # of a Parquet file, and the highest number of a row in a workbook
RESULTS_PER_POINT = 1000

# Within these sizes, the fourth power of an uncertainty still fits into a float.
LARGEST = 1e60
SMALLEST = 1e-60
