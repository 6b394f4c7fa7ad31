"""Inputs and outputs, each stored once under its content hash; tables as Parquet, with pyarrow imported late."""

from collections.abc import Collection, Mapping, Sequence
from typing import TYPE_CHECKING

from calib_tasks.locations import without_credentials
from calib_tasks.store.claims import Claims
from calib_tasks.store.encoding import Damaged, sha256
from calib_tasks.store.files import Files, in_threads
from calib_tasks.store.layout import object_path, suffix_of
from calib_tasks.store.models import FileRef

Contents = Mapping[str, bytes | FileRef]
"""Files by logical name: their bytes, or an object that the store has already."""


# Up to this size, sending a file that is there already costs less than asking first.
_SENT_UNASKED = 2**22


def put_objects(
    claims: Claims, groups: Sequence[Contents], notices: list[str], expected: Collection[FileRef] = ()
) -> list[dict[str, FileRef]]:
    """Stores what is not there yet. A damaged copy is written again, and `notices` keeps the evidence.

    `expected` are likely to be there, which only decides the order of the requests.
    """
    files, named = claims.files, [item for contents in groups for item in contents.items()]

    def ref_of(item: tuple[str, bytes | FileRef]) -> FileRef:
        logical_name, content = item
        if isinstance(content, FileRef):
            return content
        return FileRef(sha256=sha256(content), bytes=len(content), suffix=suffix_of(logical_name))

    def put(number: int) -> None:
        (logical_name, content), ref = named[number], refs[number]
        path, unasked = object_path(ref), files.remote and ref.bytes <= _SENT_UNASKED and ref not in expected
        if unasked and not isinstance(content, FileRef) and files.create(path, content):
            return
        if (found := files.sha256(path)) == ref.sha256:
            return
        if isinstance(content, FileRef):
            raise Damaged(f"The stored file {files.locate(path)} {'is missing' if found is None else 'was altered'}.")
        # Racing writers of one path write the same bytes, so either may win.
        files.replace(path, content)
        if found is not None:
            notices.append(
                f"The store's copy of {without_credentials(logical_name)} ({path}) had been altered, "
                "and was written again from this run's."
            )

    refs = in_threads(ref_of, named)
    claims.add(list(map(object_path, refs)))
    in_threads(put, range(len(refs)))
    in_order = iter(refs)
    return [{logical_name: next(in_order) for logical_name in contents} for contents in groups]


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
    """Text gets the type that pandas 3 gives it, also on pandas 2, as in the tables of a run."""
    import pandas as pd
    import pyarrow as pa
    import pyarrow.parquet as pq

    text = dict.fromkeys((pa.string(), pa.large_string()), pd.StringDtype(na_value=float("nan")))
    return pq.ParquetFile(pa.BufferReader(content)).read().to_pandas(types_mapper=text.get)
