"""Whatever the dialect, the same values come back."""

import csv
import gzip
import io

from hypothesis import given, settings
from hypothesis import strategies as st

from tests.tables.files import figures, read, texts

CODES = st.one_of(
    st.sampled_from(["NA", "None", "01", "1", "1.0", "Rhône", "two\nlines", "# 1", "Total", ""]),
    st.text("abXY 01,;|\t\"'.-", max_size=8),
)
HUNDREDTHS = st.none() | st.integers(-(10**10), 10**10)
MARKS = [(".", ""), (".", ","), (".", "'"), (",", ""), (",", "."), (",", " ")]


def written(hundredths, decimal, grouping):
    return "NA" if hundredths is None else f"{hundredths / 100:,.2f}".translate({44: grouping, 46: decimal})


@settings(derandomize=True, database=None, deadline=None, max_examples=300)
@given(
    rows=st.lists(st.tuples(CODES, HUNDREDTHS), min_size=1, max_size=8),
    order=st.permutations(range(3)),
    separator=st.sampled_from(",;\t|"),
    line_end=st.sampled_from(["\n", "\r\n", "\r"]),
    quoting=st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
    marks=st.sampled_from(MARKS),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"]),
    extras=st.sets(st.sampled_from(["title", "gap", "note", "index", "capitals", "gzip", "no last line end"])),
)
def test_random_dialects(rows, order, separator, line_end, quoting, marks, encoding, extras):
    ids = [f"{number:03}" for number in range(len(rows))]
    lines = [["ID", "Area", "Y"] if "capitals" in extras else ["id", "area", "y"]]
    lines += [[unit, code, written(number, *marks)] for unit, (code, number) in zip(ids, rows, strict=True)]
    lines = [[line[position] for position in order] for line in lines]
    if "index" in extras:
        lines = [[str(number or ""), *line] for number, line in enumerate(lines)]
    if "gap" in extras:
        lines.insert(2, [""] * len(lines[0]))
    if "title" in extras:
        lines[:0] = [["Table 1; units, by area"], []]
    if "note" in extras:
        lines += [[], ["Source: the register"]]
    text = ""
    for line in lines:
        sink = io.StringIO(newline="")
        csv.writer(sink, delimiter=separator, quoting=quoting).writerow(line)
        text += sink.getvalue().removesuffix("\r\n") + line_end
    data = (text.removesuffix(line_end) if "no last line end" in extras else text).encode(encoding)

    table = read(gzip.compress(data) if "gzip" in extras else data, "id area y")

    assert table.ids("id").tolist() == ids
    assert texts(table, "area") == [code if code.strip() else None for code, _ in rows]
    assert figures(table, "y") == [None if number is None else number / 100 for _, number in rows]
