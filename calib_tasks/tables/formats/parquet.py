"""Parquet files."""

import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from calib_tasks import limits
from calib_tasks.tables.cells import arrow_series
from calib_tasks.tables.formats.damage import damaged, refusing_damage
from calib_tasks.tables.formats.request import Request
from calib_tasks.tables.table import Table

_BYTES_PER_CELL = 8


def read_parquet(data: bytes, request: Request) -> Table:
    from pyarrow import parquet

    name = request.name
    with refusing_damage(name, "Parquet"):
        file = parquet.ParquetFile(pa.BufferReader(data))
        metadata, header = file.metadata, file.schema_arrow.names
        layout = request.choose(header)
        titles = list(dict.fromkeys(header[position] for position in layout.chosen.values()))
        groups = [metadata.row_group(group) for group in range(metadata.num_row_groups)]
        rows = sum(group.num_rows for group in groups)
        limits.require(max(rows, metadata.num_rows), limits.ROWS, f"{name}: the number of rows")
        stored = sum(group.total_byte_size for group in groups)
        if stored > limits.DECOMPRESSED_BYTES >= stored * len(titles) / len(header):
            # Arrow ends the process on damage in a column's own metadata, so it is opened only when it must be.
            leaves = [leaf for leaf in range(metadata.num_columns) if file.schema.column(leaf).path in titles]
            stored = sum(group.column(leaf).total_uncompressed_size for group in groups for leaf in leaves)
        size = max(stored, rows * len(titles) * _BYTES_PER_CELL)
        limits.require(size, limits.DECOMPRESSED_BYTES, f"{name}: the decompressed size in bytes")

        # Text stays a dictionary, so one long value repeated in every row takes its space once.
        texts = [field.name for field in file.schema_arrow if field.name in titles and _is_text(field.type)]
        table = parquet.ParquetFile(pa.BufferReader(data), metadata=metadata, read_dictionary=texts).read(titles)
        table.validate(full=True)
        if rows != metadata.num_rows or (titles and table.num_rows != rows):
            raise damaged(name, "Parquet", "its counts of rows disagree")
        cells = {}
        for column, position in layout.chosen.items():
            title = header[position]
            stored_column = table.column(table.schema.get_all_field_indices(title)[header[:position].count(title)])
            cells[column] = _series(name, stored_column, was_text=title in texts)
    return request.table(rows, layout, cells)


def _is_text(kind: pa.DataType) -> bool:
    return bool(pa.types.is_string(kind) or pa.types.is_large_string(kind))


def _series(name: str, column: pa.ChunkedArray, was_text: bool) -> pd.Series:
    if was_text and pa.types.is_dictionary(column.type):
        sizes = (pc.sum(pc.binary_length(chunk.dictionary).take(chunk.indices)).as_py() for chunk in column.chunks)
        limits.require(sum(filter(None, sizes)), limits.DECOMPRESSED_BYTES, f"{name}: the decompressed size in bytes")
        chunks = [chunk.dictionary.cast(pa.large_string()).take(chunk.indices) for chunk in column.chunks]
        column = pa.chunked_array(chunks, pa.large_string())
    return arrow_series(column)
