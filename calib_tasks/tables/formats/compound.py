"""The container of an .xls file: a small file system, whose streams are chains of sectors."""

import struct
from collections.abc import Iterator, Sequence

import numpy as np

SIGNATURE = b"\xd0\xcf\x11\xe0"
_LAST_SECTOR = 0xFFFFFFFA
_ENTRY_BYTES = 128


def read_stream(data: bytes, names: Sequence[str]) -> bytes:
    """The first of these streams that there is."""
    size, small_size = (2**power for power in struct.unpack_from("<2H", data, 30))
    directory_start, _, small_below, small_start, _, more, more_count = struct.unpack_from("<7I", data, 48)
    sectors = memoryview(data)[size:]
    table_sectors = _integers(data[76:512])
    for _ in range(min(more_count, len(data) // size)):
        *listed, more = _integers(sectors[more * size : (more + 1) * size])
        table_sectors += listed
    table_sectors = [at for at in table_sectors if at <= _LAST_SECTOR][: len(data) // size]
    table = _integers(b"".join(sectors[at * size : (at + 1) * size] for at in table_sectors))

    directory = b"".join(_chain(sectors, size, table, directory_start))
    entries = [struct.unpack_from("<64sH50xII4x", directory, at) for at in range(0, len(directory), _ENTRY_BYTES)]
    places = {name[: used - 2].decode("utf-16-le", "replace"): place for name, used, *place in reversed(entries)}
    start, length = next(places[name] for name in names if name in places)
    if length < small_below and small_start <= _LAST_SECTOR:
        # Short streams lie in smaller sectors, inside the root's own stream.
        small_table = _integers(b"".join(_chain(sectors, size, table, small_start)))
        sectors, size, table = (
            memoryview(b"".join(_chain(sectors, size, table, entries[0][2]))),
            small_size,
            small_table,
        )
    return b"".join(_chain(sectors, size, table, start))[:length]


def _integers(data: bytes | memoryview) -> list[int]:
    return np.frombuffer(data, "<u4").tolist()


def _chain(sectors: memoryview, size: int, table: list[int], at: int) -> Iterator[memoryview]:
    for _ in range(len(sectors) // size + 1):  # A damaged chain may be a circle.
        if at > _LAST_SECTOR:
            return
        yield sectors[at * size : (at + 1) * size]
        at = table[at]
