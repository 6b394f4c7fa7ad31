from contextlib import suppress

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from calib_tasks.errors import CalibError
from calib_tasks.expressions import parse_expression
from calib_tasks.tables import table_from_frame

# No expression may warn. The exceptions come from what other tests leave in the process: unclosed sockets, and
# threads, such as Prefect's, whose websocket pings draw from `random`.
pytestmark = pytest.mark.filterwarnings(
    "error",
    "ignore:Do not use the `random` module inside strategies",
    "ignore::ResourceWarning",
    "default::pytest.PytestWarning",
)

MESSY = pd.DataFrame(
    {
        "x": [0, -1.5, np.nan, 1e300],
        "y": ["1", "NA", "refused", None],
        "z": ["a", "A", "", "2024-01-01"],
        "t": [True, False, True, True],
        "d": pd.to_datetime(["2024-01-01", None, "2020-02-02", "2020-02-02"]),
        "e": [None] * 4,
    }
)
LEAVES = [*"xyztdeq012", "01", "1e308", "None", "True", '"a"', '""', '"1"', '"{v}"', '"2024-01"', "`x`"]
SIGNS = ["+", "-", "*", "/", "//", "%", "**", "==", "!=", "<", ">=", "and", "or", "&", "|"]
FUNCTIONS = ["missing", "abs", "log", "exp", "sqrt", "round", "first_number", "not ", "-", "~"]
WORDS = [*LEAVES, *SIGNS, *FUNCTIONS, *"()[],.`'\"\\\n\0{}=", "in", "is", "if", "else", "isin", "col", "min"]


def shaped(template: str, *parts: st.SearchStrategy[str]) -> st.SearchStrategy[str]:
    return st.builds(template.format, *parts)


well_formed = st.recursive(
    st.sampled_from(LEAVES),
    lambda part: st.one_of(
        shaped("({} {} {})", part, st.sampled_from(SIGNS), part),
        shaped("({}({}))", st.sampled_from(FUNCTIONS), part),
        shaped("({} if {} else {})", part, part, part),
        shaped("min({}, {})", part, part),
        shaped("({} in [{}])", part, st.lists(st.sampled_from(LEAVES[7:]), max_size=3).map(", ".join)),
    ),
    max_leaves=8,
)


@settings(max_examples=300, deadline=None)
@given(well_formed | st.lists(st.sampled_from(WORDS)).map(" ".join) | st.text(), st.sampled_from([0, 1, 4]))
def test_only_refusals_come_out(text: str, rows: int) -> None:
    table = table_from_frame("sample", MESSY.head(rows))
    with suppress(CalibError):
        assert len(parse_expression(text).codes(table, {"v": "a"}).index) == rows
    with suppress(CalibError):
        assert not np.isinf(parse_expression(text).numbers(table, {"v": "1"})).any()


_generator = np.random.default_rng(0)
TIDY = pd.DataFrame(
    {
        "a": _generator.integers(-3, 4, 60).astype(float),
        "b c": _generator.normal(size=60),
        "s": _generator.choice(["p", "q", "r"], 60),
    }
)
columns = st.sampled_from(["a", "`b c`"])
quantities = st.recursive(
    columns,
    lambda part: st.one_of(
        shaped("{} {} {}", part, st.sampled_from("+-*"), part),
        shaped("({}) {} {}", part, st.sampled_from(["/", "%", "**", "-"]), st.sampled_from("23")),
        shaped("{}({})", st.sampled_from(["abs", "-"]), part),
    ),
    max_leaves=4,
)
orderings = st.sampled_from(["<", "<=", ">", ">="])
conditions = st.recursive(
    st.one_of(
        shaped("{} {} {}", quantities, orderings | st.sampled_from(["==", "!="]), quantities | st.sampled_from("012")),
        shaped("-1 {} {} {} 2", orderings, columns, orderings),
        shaped("s {} 'q'", orderings | st.sampled_from(["==", "!="])),
        st.sampled_from(["s in ['p', 'r']", "a not in [0, -1]", "a.isin([1, 2])", "s.notnull()"]),
    ),
    lambda part: st.one_of(
        shaped("{} {} {}", part, st.sampled_from(["and", "or", "&", "|"]), part),
        shaped("{}({})", st.sampled_from(["not ", "~"]), part),
    ),
    max_leaves=5,
)


@settings(max_examples=150, deadline=None)
@given(conditions)
def test_agrees_with_pandas_where_nothing_is_missing(text: str) -> None:
    holds, missing = parse_expression(text).verdicts(table_from_frame("sample", TIDY))
    assert holds.tolist() == TIDY.eval(text, engine="python").tolist()
    assert not missing.any()
