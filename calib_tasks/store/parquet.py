"""Tables as Parquet. pyarrow is imported late, so that listing a history stays quick."""

from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from pandas import DataFrame


def parquet_bytes(frame: "DataFrame") -> bytes:
    """The frame without its index. Snappy is the compression that every reader has, R's smallest builds included."""
    import pyarrow as pa
    import pyarrow.parquet as pq

    sink = pa.BufferOutputStream()
    # Weights are either few, and fit a small dictionary, or all different, when it is best given up early.
    pq.write_table(
        pa.Table.from_pandas(frame, preserve_index=False), sink, compression="snappy", dictionary_pagesize_limit=2**17
    )
    return bytes(sink.getvalue().to_pybytes())


def parquet_frame(content: bytes) -> "DataFrame":
    import pyarrow as pa
    import pyarrow.parquet as pq

    return pq.ParquetFile(pa.BufferReader(content)).read().to_pandas()
