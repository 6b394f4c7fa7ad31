"""Runs ReadStat in a process of its own, because a damaged file can crash it.

This is a script, and imports nothing from the package so that it starts quickly. It is sent the file and answers
with its outline; it is then sent the arguments of each reading and answers with the columns and what the file
declares of them. A failure is answered as text.
"""

import gc
import io
import pickle
import sys
from typing import Any

_DECLARED = (
    "column_names_to_labels",
    "file_label",
    "missing_ranges",
    "missing_user_values",
    "notes",
    "original_variable_types",
    "readstat_variable_types",
    "variable_display_width",
    "variable_measure",
    "variable_value_labels",
)


def main() -> None:
    gc.disable()  # Imports make many objects and no garbage.
    import numpy as np
    import pyreadstat

    gc.freeze()
    gc.enable()

    format, encoding, data = pickle.load(sys.stdin.buffer)

    def read(**arguments: Any) -> tuple[dict[str, Any], Any]:
        reader = getattr(pyreadstat, f"read_{format}")
        return reader(io.BytesIO(data), encoding=encoding, output_format="dict", **arguments)

    _, outline = read(metadataonly=True)
    _answer((outline.column_names, outline.column_labels, outline.number_rows or 0))
    while True:
        columns, outline = read(**pickle.load(sys.stdin.buffer))
        for name, cells in columns.items():
            if all(cell is None or isinstance(cell, int | float) for cell in cells):
                columns[name] = np.array(cells, dtype=np.float64)
        _answer((columns, {name: getattr(outline, name) for name in _DECLARED}))


def _answer(answer: object) -> None:
    sys.stdout.buffer.write(pickle.dumps(answer))
    sys.stdout.buffer.flush()


if __name__ == "__main__":
    try:
        main()
    except Exception as error:
        _answer(str(error) or type(error).__name__)
