"""Inputs and outputs, each stored once under its content hash; tables as Parquet, with pyarrow imported late."""

from collections.abc import Mapping
from typing import TYPE_CHECKING

from calib_tasks.locations import without_credentials
from calib_tasks.store.encoding import Damaged, sha256
from calib_tasks.store.files import Files, in_threads
from calib_tasks.store.layout import object_path, suffix_of
from calib_tasks.store.models import FileRef


def put_objects(files: Files, contents: Mapping[str, bytes], notices: list[str]) -> dict[str, FileRef]:
    """Stores what is not there yet. A damaged copy is written again, and `notices` keeps the evidence."""

    def put(logical_name: str) -> FileRef:
        content = contents[logical_name]
        ref = FileRef(sha256=sha256(content), bytes=len(content), suffix=suffix_of(logical_name))
        found = files.sha256(object_path(ref))
        if found != ref.sha256:
            # Racing writers of one path write the same bytes, so either may win.
            files.replace(object_path(ref), content)
        if found not in (None, ref.sha256):
            notices.append(
                f"The store's copy of {without_credentials(logical_name)} ({object_path(ref)}) had been altered, "
                "and was written again from this run's."
            )
        return ref

    return dict(zip(contents, in_threads(put, list(contents)), strict=True))


def read_object(files: Files, ref: FileRef) -> bytes:
    content = files.read(object_path(ref))
    if content is None:
        raise Damaged(f"The stored file {files.locate(object_path(ref))} is missing.")
    if sha256(content) != ref.sha256:
        raise Damaged(f"The stored file {files.locate(object_path(ref))} was altered: it does not match its hash.")
    return content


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
