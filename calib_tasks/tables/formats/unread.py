"""Sound files of formats that are not read, which are refused by name and not as damaged."""

import io
import re
import zipfile
from contextlib import suppress
from pathlib import PurePath

from calib_tasks.errors import CalibError

_SAVE = "Save the table as CSV, xlsx, Parquet, or a data file of SPSS, Stata or SAS."
_FROM_R = "In R, save the data frame with write.csv(), haven::write_sav() or arrow::write_parquet()."
_QUERY = "Read it with `sql` and `connection`, or export the table as CSV."
_COMPRESSED = rb"BZh[1-9]1AY|\xfd7zXZ|\x28\xb5\x2f\xfd|\x04\x22\x4d\x18|7z\xbc\xaf|Rar!\x1a"
_FORMATS = [
    (
        rb"(RD[ABX][23]\n)?([XB]\n(\0\0\0[\x02\x03]|[\x02\x03]\0\0\0)|A\r?\n[23]\r?\n\d{6}\r?\n\d{6}\r?\n)",
        "an R data file",
        _FROM_R,
    ),
    (rb"\x0b\x0e\x0a(\x0c|\xc1)", "an R data file", _FROM_R),
    (rb"(?s).{40}(ASCII|EBCDIC) SPSS PORT FILE|(?s:.{456,472})SPSSPORT", "an SPSS portable file", "Save it as .sav."),
    (rb"(?s).{8}ENCRYPTEDSAV", "an SPSS file with a password", "Save a copy without one."),
    (rb"\*\*COMPRESSED\*\*", "a SAS CPORT file", _SAVE),
    (rb"\x00{12}\xc2\xea\x81\x63", "a SAS format catalogue", "Name the .sas7bdat file."),
    (rb'(\xef\xbb\xbf)?\s*((\[\s*)?\{\s*"[^"\n]*"\s*:|\[\s*\[\s*[-"\d])', "JSON", _SAVE),
    (rb"(?i)(\xef\xbb\xbf)?\s*<(!doctype|html|\?xml|table)", "a web page or XML", _SAVE),
    (rb'(\xef\xbb\xbf)?(CHARSET|AXIS-VERSION)="', "a PC-Axis file", _SAVE),
    (rb"%PDF-", "a PDF document", _SAVE),
    (rb"ARROW1\x00|FEA1\x00|\xff\xff\xff\xff..\0\0\x10\0\0\0", "an Arrow or Feather file", _SAVE),
    (rb"Obj\x01|ORC[\x00-\x08\x11]", "an Avro or ORC file", _SAVE),
    (
        rb"\x89HDF\r\n|CDF[\x01\x02]|MATLAB \d\.\d MAT|\x93NUMPY",
        "a file of arrays (HDF5, NetCDF, MATLAB or NumPy)",
        _SAVE,
    ),
    (rb"\x80[\x02-\x05][\x95c(}\]]", "a Python pickle", _SAVE),
    (rb"SQLite format 3\x00|(?s:.{8})DUCK.\0|\0\x01\0\0Standard (Jet|ACE) DB", "a database", _QUERY),
    (rb"(?s)[\x03\x30\x83\x8b].[\x01-\x0c][\x01-\x1f].{8}\0\0", "a dBase file", _SAVE),
    (rb"\x89PNG|\xff\xd8\xff", "a picture", _SAVE),
    (rb"(?s).{257}ustar[\0 ][0 ]", "a tar archive", "Unpack it, and name the file inside."),
    (_COMPRESSED, "compressed with something other than gzip", "Unpack it, and name the file inside."),
]
_WORKBOOK_PARTS = ("xl/", "content.xml")


def refuse_unread(name: str, data: bytes) -> None:
    head, suffix = data[:1024], PurePath(name).suffix.lower()
    if head.startswith(b"PK\x03\x04") and (suffix == ".zip" or _is_other_archive(data)):
        raise CalibError(f"{name} is a zip archive, and no workbook.", advice="Unpack it, and name the file inside.")
    if suffix in (".rds", ".rdata", ".rda") and re.match(_COMPRESSED, head):
        raise CalibError(f"{name} is an R data file, which cannot be read.", advice=_FROM_R)
    for signature, description, advice in _FORMATS:
        if re.match(signature, head):
            raise CalibError(f"{name} is {description}, which cannot be read.", advice=advice)


def _is_other_archive(data: bytes) -> bool:
    with suppress(Exception):  # The workbook's reader reports damage.
        return not any(
            part.lower().lstrip("/").startswith(_WORKBOOK_PARTS)
            for part in zipfile.ZipFile(io.BytesIO(data)).namelist()
        )
    return False
