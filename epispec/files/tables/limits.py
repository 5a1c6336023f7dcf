"""Limits on what a file may hold. They lie far above real use, and make a hostile file a quick refusal."""

FILE_BYTES = 4_000_000_000
"""The size of a file, packed or unpacked."""
UNPACKED_BYTES = 128_000_000
"""What any packed file may unpack to. Beyond this, `UNPACKED_RATIO` applies."""
UNPACKED_RATIO = 100
ARCHIVE_DEPTH = 3
NESTING = 64
"""The depth of elements in XML, and of brackets in GML."""
LINE_BYTES = 1_000_000
COLUMNS = 20_000
CELLS = 500_000_000
SHEET_CELLS = 20_000_000
"""The cells of a worksheet, and of a text table that is mostly padding for its short rows."""
PEOPLE = 100_000_000
DECLARED_PEOPLE = 10_000_000
"""How many people a file may declare beyond one for each of its bytes."""
PAIRS = 500_000_000
