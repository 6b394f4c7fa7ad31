import pytest
from hypothesis import given
from hypothesis import strategies as st

from calib_tasks import CalibError
from calib_tasks.recipe.terms import Term, maximal, parse_terms, written


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("a + b", "a + b"),
        ("a × b + a:b + b×a", "a × b"),
        ("a * b", "a + b + a × b"),
        ("a * b × c", "a + b × c + a × b × c"),
        ("(a + b) × num(x)", "a × num(x) + b × num(x)"),
        ("1 + num( x ) + x", "1 + num(x) + x"),
        ("1 × a", "a"),
        ("`age group` × num(`net pay`) + `1` + num", "`age group` × num(`net pay`) + `1` + num"),
        ("région + 年齢 + q1.a + age-group", "région + 年齢 + q1.a + age-group"),
    ],
)
def test_notation(text, expected):
    assert written(parse_terms(text)) == expected


@pytest.mark.parametrize(
    "text", ["", "a +", "a b", "a x b", "(a", "a)", "log(a)", "num()", "a - b", "~ a", "a, b", "`a", "__import__('os')"]
)
def test_anything_else_is_refused_with_the_syntax(text):
    with pytest.raises(CalibError, match="Join margins with"):
        parse_terms(text)


@pytest.mark.parametrize(
    "text", ["*".join(f"v{n}" for n in range(40)), "(" * 5000 + "a" + ")" * 5000, "a+" * 20_000 + "a"]
)
def test_terms_that_would_explode_are_refused(text):
    with pytest.raises(CalibError, match="over the limit"):
        parse_terms(text)


def test_maximal_drops_the_terms_that_others_span():
    assert written(maximal(parse_terms("1 + a * b + c + c * num(x)"))) == "a × b + c + c × num(x)"


NAMES = st.lists(st.text(st.characters(exclude_characters="`"), min_size=1, max_size=5), max_size=3, unique=True).map(
    tuple
)


@given(st.lists(st.builds(Term, NAMES, NAMES), min_size=1, max_size=4, unique=True).map(tuple))
def test_written_terms_read_back(terms):
    assert parse_terms(written(terms)) == terms
