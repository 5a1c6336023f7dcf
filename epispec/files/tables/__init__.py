"""The one table reader, for networks, attributes, calendars and case series."""

from epispec.files.tables.decoding import decode
from epispec.files.tables.reading import read_table
from epispec.files.tables.table import Table

__all__ = ["Table", "decode", "read_table"]
