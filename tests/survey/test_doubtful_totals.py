"""Tables of totals that would give a wrong population if they were simply added up."""

import pandas as pd
import pytest

import calib_tasks
from calib_tasks import editions
from calib_tasks.pipeline import Inputs, weigh_inputs

SAMPLE = pd.DataFrame(
    {"region": list("NNSS") * 2, "sex": list("FM") * 4, "age": ["16-39"] * 4 + ["40+"] * 4, "year": 2024, "d": 125}
)
WEIGHTED = {"weight": "d"}


@pytest.fixture
def weigh(tmp_path):
    def weigh(text, terms="region", design=None, key="totals", edition=editions.CURRENT, file=None, **options):
        (tmp_path / "totals.csv").write_text(text.replace(" ", "\n") + "\n", encoding="utf-8")
        step = {"method": "raking", "terms": terms, key: {"path": tmp_path / "totals.csv"} | (file or {}), **options}
        recipe = calib_tasks.Recipe(name="n", design=design or {}, steps=[{"calibrate": step}])
        return weigh_inputs(Inputs(recipe, SAMPLE, edition=edition))

    return weigh


def found(result):
    """The north's weight, and the warnings."""
    return round(result.weights["weight"][SAMPLE["region"] == "N"].sum(), 6), [
        warning.code for warning in result.warnings
    ]


SUMMED = ["totals-summed-over"]
YEARS = "region,year,total N,2023,590 S,2023,390 N,2024,600 S,2024,400"
BOTH = "region,sex,total N,B,600 N,F,310 N,M,290 S,B,400 S,F,205 S,M,195"
ZONES = "region,zone,total N,a,450 N,b,150 S,a,300 S,b,100"
WITHIN = "region,sex,total N,,600 S,,400 N,F,52 N,M,48 S,F,49 S,M,51"


@pytest.mark.parametrize(
    ("text", "options", "expected"),
    [
        (YEARS, {}, (1190, SUMMED)),
        (YEARS.replace("year", "period"), {"design": WEIGHTED}, (1190, SUMMED)),
        (YEARS, {"file": {"where": "year == 2024"}}, (600, [])),
        (",region,total a,N,590 a,S,390 b,N,600 b,S,400", {"file": {"where": '`#1` == "b"'}}, (600, [])),
        ("region,year,total N,2023,590 S,2023,390", {}, (590, SUMMED)),
        (BOTH, {}, (600, [])),
        (BOTH.replace("sex", "gender"), {}, (600, [])),
        (BOTH.replace(",B,", ",T,"), {"terms": "region × sex"}, (600, [])),
        (BOTH, {"edition": editions.FIRST}, (1200, SUMMED)),
        ("region,sex,total N,T,600 S,T,400", {}, (600, [])),
        ("region,sex,total N,F,310 S,F,205", {}, (310, SUMMED)),
        (
            "region,age,total N,0-15,90 N,16-39,250 N,40+,350 S,0-15,70 S,16-39,150 S,40+,250",
            {"design": WEIGHTED},
            (690, SUMMED),
        ),
        ("region,age,total N,16-39,250 N,40+,350 S,16-39,150 S,40+,250", {}, (600, [])),
        ("region,of_what,total N,size,600 S,size,400 N,error,5 S,error,4", {"design": WEIGHTED}, (605, SUMMED)),
        (ZONES, {}, (600, SUMMED)),
        (ZONES, {"design": WEIGHTED}, (600, [])),
        ("region,unit,total N,NR,600 S,NR,400 N,PC,0.6 S,PC,0.4", {"design": WEIGHTED}, (600.6, SUMMED)),
        ("freq,region,Region,OBS_VALUE,OBS_FLAG A,N,North,600, A,S,South,400,p", {}, (600, [])),
        ("REF_DATE,region,VALUE 2024,N,600 2024,S,400", {}, (600, [])),
        ("region,pop,n N,600,4 S,400,4", {}, (4, ["totals-column-guessed"])),
        ("region,pop,n N,600,4 S,400,4", {"file": {"columns": {"total": "pop"}}}, (600, [])),
        ("region,count,pct N,6,60 S,4,40", {}, (6, [])),
        ("region,total N,0.6 S,0.4", {"design": WEIGHTED}, (0.6, ["totals-far-from-weights"])),
        (
            "region,sex,total N,,600 S,,400 ,F,220 ,M,200",
            {"terms": "region + sex", "rescale_to": "region"},
            (600, ["totals-rescaled"]),
        ),
        ("region,sex,total N,F,52 N,M,48 S,F,49 S,M,51", {"terms": "region × sex"}, (100, ["shares-within-groups"])),
        (WITHIN, {"terms": "region × sex", "shares_within": "region"}, (600, [])),
        (WITHIN.replace("00 ", "0% "), {"terms": "region × sex", "shares_within": "region", "shares_of": 50}, (30, [])),
        ("region,wgt N,600 S,400", {"key": "population"}, (1, ["frame-unweighted"])),
        ("region N N S", {"key": "population", "design": WEIGHTED}, (2, ["totals-far-from-weights"])),
        ("region,wgt N,600 S,400", {"key": "population", "design": WEIGHTED, "file": {"weight": "wgt"}}, (600, [])),
    ],
)
def test_the_right_population_or_a_warning(weigh, text, options, expected):
    assert found(weigh(text, **options)) == expected


BANDS = {"columns": {"age": {"from": "first_number(years)", "recode": {"16-39": [16, 25], "40+": [40, 65]}}}}
AGES = "years,note,total Y16-24,a,100 Y25-39,b,300 Y40-64,c,450 Y65-99,d,150"


def test_rows_that_are_brought_to_one_category_are_added_up_unless_they_overlap(weigh):
    assert found(weigh(AGES, "age", file=BANDS)) == (500, [])
    with pytest.raises(calib_tasks.CalibError, match="overlap"):
        weigh(AGES + " Y65-74,e,90", "age", file=BANDS)
    with pytest.raises(calib_tasks.CalibError, match="given twice"):
        weigh(AGES + " Y65-99,d,150", "age", file=BANDS)


@pytest.mark.parametrize(
    ("text", "options", "advised", "not_advised"),
    [
        ("region,sex,total N,,250 S,,170 ,F,515 ,M,485", {"terms": "region + sex"}, "household_terms", "rescale_to"),
        (WITHIN, {"terms": "region * sex"}, "shares_within: region", "rescale_to"),
        (WITHIN, {"terms": "region × sex", "rescale_to": "region"}, "shares_within: region", "rescale_to"),
        (
            "region,sex,age,total N,F,,52 N,M,,48 S,F,,49 S,M,,51 ,,16-39,400 ,,40+,600",
            {"terms": "region × sex + age"},
            "shares_within: region",
            "household_terms",
        ),
        ("region,total N,600 S,", {}, "is not 0", "with 0"),
        ("region,sex,total N,F,310 ,M,290 S,F,205 ,M,195", {"terms": "region × sex"}, "'region' is blank", "Keep one"),
        (
            WITHIN.replace("52", "42"),
            {"terms": "region × sex", "shares_within": "region"},
            "region = N: 90",
            "rescale_to",
        ),
    ],
)
def test_advice_does_not_lead_to_wrong_weights(weigh, text, options, advised, not_advised):
    with pytest.raises(calib_tasks.CalibError) as refused:
        weigh(text, **options)
    assert advised in str(refused.value) and not_advised not in str(refused.value)


CELLS = {"key": "population", "file": {"weight": "total"}}
THOUSANDS = "region,unit,OBS_VALUE N,THS_PER,0.625 S,THS_PER,0.375"


@pytest.mark.parametrize(
    ("text", "options", "expected"),
    [
        (YEARS, CELLS, (1190, SUMMED)),
        (BOTH.replace(",B,", ",Total,"), CELLS, (1200, SUMMED)),
        (ZONES, CELLS, (600, [])),
        (ZONES.replace("zone", "year"), CELLS | {"design": WEIGHTED}, (600, [])),
        ("region,Anzahl N,600 S,400", {"key": "population"}, (1, ["frame-unweighted"])),
        (THOUSANDS, {"file": {"decimal": "."}}, (0.625, ["totals-in-thousands"])),
        (THOUSANDS, {"file": {"decimal": ".", "columns": {"total": "OBS_VALUE * 1000"}}}, (625, [])),
        (THOUSANDS, {"file": {"decimal": "."}, "shares_of": "respondents"}, (5, [])),
        ("region,percent,pop N,50,600 S,50,400", {}, (50, ["totals-column-guessed"])),
        ("region,percent,pop N,60,600 S,40,400", {"shares_of": 1000}, (600, [])),
    ],
)
def test_figures_that_may_not_count_the_population_once(weigh, text, options, expected):
    assert found(weigh(text, **options)) == expected


@pytest.mark.parametrize(
    ("households", "problem"), [((0.6, 0.4), "shares do not tell"), ((6000, 4000), "10,000 households, but only 1,000")]
)
def test_households_that_cannot_hold_the_persons_are_refused(households, problem):
    totals = {"sex": {"F": 500, "M": 500}, "region": dict(zip("NS", households, strict=True))}
    step = {"method": "greg", "terms": "sex", "household_terms": "region", "same_weight_within": "home"}
    recipe = {"name": "n", "design": {"clusters": ["home"]}, "steps": [{"calibrate": step | {"totals": totals}}]}
    with pytest.raises(calib_tasks.CalibError, match=problem):
        calib_tasks.weigh(recipe, SAMPLE.assign(home=SAMPLE.index // 2))
