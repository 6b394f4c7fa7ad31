from datetime import datetime

import pytest

from calib_tasks import CalibError, Recipe, weigh
from calib_tasks.recipe import load_recipe
from calib_tasks.recipe.paths import calendar_variables

HEAD = "name: survey\nsample: sample.csv\nresponse: {column: status, respondent: [ok]}\n"


@pytest.fixture
def load(tmp_path):
    def load(text, encoding="utf-8"):
        (tmp_path / "recipe.yaml").write_bytes(text.encode(encoding))
        return load_recipe(tmp_path / "recipe.yaml")

    return load


def test_codes_stay_text_as_typed(load):
    recipe = load(
        "name: 2026\nsample: s.csv\nresponse: {column: on, respondent: [yes, 01, 1.0, null], nonrespondent: no}"
    )
    assert (recipe.name, recipe.response.column) == ("2026", "on")
    assert (recipe.response.respondent, recipe.response.nonrespondent) == (("yes", "01", "1.0", "null"), ("no",))


def test_numbers_nulls_and_anchors_are_read_where_they_belong(load):
    step = "{method: greg, terms: 1, totals: t.csv, bounds: [null, 2], weight_bounds: [low, 1e3], shares_of: 1 000 000}"
    recipe = load(f"{HEAD}design:\nsteps:\n  - calibrate: &first {step}\n  - calibrate: {{<<: *first, method: ml}}\n")
    first, second = (step.calibrate for step in recipe.steps)
    assert (first.bounds, first.weight_bounds, first.shares_of) == ((None, 2), ("low", 1000), 1e6)
    assert (second.method, second.bounds) == ("ml", (None, 2))
    assert Recipe.model_validate(recipe.declared()).steps == recipe.steps


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
def test_a_recipe_in_any_encoding(load, encoding):
    text = f"{HEAD}steps:\n  - propensity: {{model: groups, terms: région × âge}}\n".replace("\n", "\r\n")
    assert load(text, encoding).steps[0].propensity.terms == "région × âge"


CALIBRATE = "steps: [{calibrate: {method: raking, terms: sex, totals: t.csv, %s}}]"


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (CALIBRATE % "bonds: [1, 2]", ["line 4", "`bonds`", "Did you mean `bounds`?"]),
        ("desing: {}", ["Did you mean `design`?"]),
        ("steps: [{calibrat: {}}]", ["Did you mean `calibrate`?"]),
        ("steps: [{calibrate: {method: greg, terms: a, totals: {path: t.csv, shet: x}}}]", ["Did you mean `sheet`?"]),
        ("variance: {method: jacknife}", ["Did you mean `jackknife`?"]),
        ("variance: {confidence: 95, zzz: 1}", ["confidence should be less than 1", "The keys here are method"]),
        ("name: again", ["line 4", "`name` is repeated from line 1"]),
        ("design: {weight: d\nsteps: []", ["line 5", "not valid YAML"]),
        ("design:\n\tweight: d", ["line 5", "tabs"]),
        ("design: {weight: d, probability: p}", ["either `weight` or `probability`"]),
        ("design: {clusters: [a, b], population_size: [n]}", ["one column for each"]),
        ("steps: [{trim: {max: 3}}, {propensity: {terms: a}}]", ["step 2 (propensity) cannot follow trim"]),
        ("steps: [{propensity: {terms: a}}, {propensity: {terms: b}}]", ["cannot follow propensity"]),
        ("steps: [{propensity: {model: groups, terms: num(a)}}]", ["num() cannot be used"]),
        ("steps: [{propensity: {model: logit, terms: a, floor: 0.2}}]", ["`floor` cannot be used"]),
        ("steps: [{propensity: {terms: a +}}]", ["steps[1].propensity.terms", "a variable was expected"]),
        ("steps: [{calibrate: {method: logit, terms: a, totals: t.csv}}]", ["needs both `bounds`"]),
        (
            "steps: [{calibrate: {method: laitila, terms: a, totals: t.csv, bounds: [0, 2]}}]",
            ["`bounds` cannot be used"],
        ),
        ("steps: [{calibrate: {method: greg, terms: a}}]", ["either `totals` or `population`"]),
        (CALIBRATE % "bounds: [2, 1]", ["2 is not below 1"]),
        (CALIBRATE % "bounds: [2]", ["needs two values"]),
        (CALIBRATE % "soft: {age: 1}", ["`soft` names age"]),
        ("estimates: [{name: a, total: x, mean: x}]", ["exactly one of"]),
        ("estimates: [{name: a, quantile: x}]", ["`quantile` and `p` go together"]),
        ("estimates: [{name: a, total: x}, {name: a, mean: x}]", ["two estimates are named 'a'"]),
        ("variance: {method: jackknife, replicates: 50}", ["belongs to `method: bootstrap`"]),
        ("gates: {max_cv: 0.1}", ["nothing to check"]),
        ("design: " + "[" * 10_000 + "]" * 10_000, ["nesting"]),
        ("a0: &a0 [x, x]\n" + "".join(f"a{n + 1}: &a{n + 1} [{f'*a{n}, ' * 9}]\n" for n in range(12)), ["aliases"]),
        ("a: &a [*a]", ["nesting"]),
        ("# " + "x" * 3_000_000, ["size in bytes"]),
    ],
    ids=lambda value: value[:40] if isinstance(value, str) else "",
)
def test_faults_are_named(load, text, words):
    with pytest.raises(CalibError) as caught:
        load(HEAD + text)
    assert all(word in str(caught.value) for word in ["recipe.yaml", *words]), str(caught.value)


def test_variables_fill_paths_and_are_never_guessed_or_ignored(tmp_path):
    (tmp_path / "2026-03.csv").write_text("y\n1\n2\n")
    (tmp_path / "r.yaml").write_text("name: n\nsample: '{period}.csv'\nestimates: [{name: y, total: y}]")
    assert weigh(tmp_path / "r.yaml", variables={"period": "2026-03"}).estimates["estimate"][0] == 3
    with pytest.raises(CalibError, match="--set period="):
        weigh(tmp_path / "r.yaml")
    with pytest.raises(CalibError, match="`perod` is given"):
        weigh(tmp_path / "r.yaml", variables={"perod": "2026-03"})
    january = calendar_variables(datetime(2027, 1, 31))
    assert (january["period"], january["previous_period"], january["quarter"]) == ("2027-01", "2026-12", "1")
