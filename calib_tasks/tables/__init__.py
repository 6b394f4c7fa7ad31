"""Reading and writing tables: one path for samples, totals, frames and joint probabilities."""

from calib_tasks.tables.codes import Codes
from calib_tasks.tables.encoding import decode_text
from calib_tasks.tables.export import EXPORT_FORMATS, write_table
from calib_tasks.tables.frames import table_from_frame
from calib_tasks.tables.keys import loose_key, natural_key
from calib_tasks.tables.matching import match_codes
from calib_tasks.tables.merging import merge_spellings
from calib_tasks.tables.numerals import parse_number
from calib_tasks.tables.options import FileOptions
from calib_tasks.tables.reading import read_tables
from calib_tasks.tables.table import Table

__all__ = [
    "EXPORT_FORMATS",
    "Codes",
    "FileOptions",
    "Table",
    "decode_text",
    "loose_key",
    "match_codes",
    "merge_spellings",
    "natural_key",
    "parse_number",
    "read_tables",
    "table_from_frame",
    "write_table",
]
