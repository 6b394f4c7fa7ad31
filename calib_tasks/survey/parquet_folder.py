"""A folder of Parquet files as one file, with a column for each level of folders named like `year=2024`."""

from collections.abc import Mapping
from pathlib import PurePosixPath
from typing import Any
from urllib.parse import unquote

import pyarrow as pa
import pyarrow.parquet as pq

from calib_tasks import limits
from calib_tasks.errors import CalibError
from calib_tasks.locations import local_path, read_location, scheme, shown_location, translated_faults
from calib_tasks.tables import natural_key
from calib_tasks.tables.formats.damage import refusing_damage

_NO_VALUE = "__HIVE_DEFAULT_PARTITION__"


def read_file_or_folder(location: str, options: Mapping[str, Any] | None) -> bytes:
    try:
        return read_location(location, options)
    except CalibError as error:
        if (
            error.summary.partition("\n")[0] != f"{shown_location(location)} is a folder."
            or scheme(location)[:4] == "http"
        ):
            raise
    return _folder_bytes(location, options or {})


def parquet_of(table: pa.Table) -> bytes:
    """The same rows give the same bytes, however they were cut up."""
    sink = pa.BufferOutputStream()
    pq.write_table(table.replace_schema_metadata(None).combine_chunks(), sink, compression="snappy")
    return bytes(sink.getvalue().to_pybytes())


def _folder_bytes(location: str, options: Mapping[str, Any]) -> bytes:
    import fsspec

    name, tables, size = shown_location(location), dict[str, pa.Table](), 0
    with translated_faults(f"Cannot read {name}"):
        place = str(local_path(location) or location)
        filesystem, root = fsspec.core.url_to_fs(place, **{**options, "skip_instance_cache": True})
        paths = {PurePosixPath(path).relative_to(root): path for path in filesystem.find(root)}
        if any(path.parts[0] in ("_delta_log", ".hoodie") for path in paths):
            raise CalibError(f"{name} is a table with a log, whose files may hold old rows.", advice="Export it first.")
        for path in sorted(paths, key=lambda path: natural_key(str(path))):
            # Writers keep their markers and checksums under such names.
            if any(part[0] in "._" and "=" not in part for part in path.parts) or not paths[path].rpartition("/")[2]:
                continue
            size += filesystem.size(paths[path])
            limits.require(size, limits.FILE_BYTES, f"{name}: the size in bytes")
            held = sum(table.nbytes for table in tables.values())
            tables[str(path)] = _part(name, path, filesystem.cat_file(paths[path]), held)
    if not tables:
        raise CalibError(f"{name} is a folder without Parquet files.", advice="Name a file, or another folder.")
    (first, model), *others = tables.items()
    if odd := [path for path, table in others if set(table.column_names) != set(model.column_names)]:
        raise CalibError(f"{name}: its files have different columns.", (f"{path} is unlike {first}" for path in odd))
    try:
        return parquet_of(pa.concat_tables(tables.values(), promote_options="permissive"))
    except pa.ArrowException as error:
        raise CalibError(f"{name}: a column has different types in its files.", [error]) from None


def _part(folder: str, path: PurePosixPath, data: bytes, held: int) -> pa.Table:
    if not data.startswith(b"PAR1"):
        advice = "Name a file in it. A folder is read only if it holds Parquet files alone."
        raise CalibError(f"{folder} is a folder, with a file that is not Parquet.", [path], advice)
    with refusing_damage(f"{folder}/{path}", "Parquet"):
        file = pq.ParquetFile(pa.BufferReader(data))
        groups = map(file.metadata.row_group, range(file.num_row_groups))
        size = max(sum(group.total_byte_size for group in groups), file.metadata.num_rows * len(file.schema) * 8)
        limits.require(held + size, limits.DECOMPRESSED_BYTES, f"{folder}: the decompressed size in bytes")
        table = file.read()
        table.validate(full=True)
    for level in path.parts[:-1]:
        column, is_named, value = map(unquote, level.partition("="))
        if is_named and column not in table.column_names:
            # As text, so that month=01 stays the code 01.
            cell = pa.scalar(None if value == _NO_VALUE else value, pa.string())
            table = table.append_column(column, pa.repeat(cell, table.num_rows))
    return table
