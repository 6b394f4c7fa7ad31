"""Reading and writing tables: one path for samples, totals, frames and joint probabilities."""

from calib_tasks.tables.codes import Codes
from calib_tasks.tables.export import EXPORT_FORMATS, write_table
from calib_tasks.tables.formats.detection import read_tables
from calib_tasks.tables.formats.encoding import decode_text
from calib_tasks.tables.formats.frames import as_pandas, is_frame, table_from_frame
from calib_tasks.tables.keys import loose_key, natural_key
from calib_tasks.tables.numerals import parse_number
from calib_tasks.tables.spellings import match_codes, merge_spellings
from calib_tasks.tables.table import FileOptions, Table
