"""Every layout of totals gives the same weights, and every doubt is named."""

import pandas as pd
import pytest

import calib_tasks
from calib_tasks.tables import write_table

SAMPLE = pd.DataFrame({"sex": list("FFMM"), "age": ["young", "old"] * 2, "x": [1, 2, 3, 5]})
EXPECTED = [18, 42, 12, 28]
WIDE = "sex,age,total\nF,,60\nM,,40\n,young,30\n,old,70\n"


@pytest.fixture
def weigh(tmp_path):
    def weigh(totals, terms="sex + age", sample=SAMPLE, key="totals", **options):
        if isinstance(totals, str):
            (tmp_path / "totals.csv").write_text(totals, encoding="utf-8")
            totals = tmp_path / "totals.csv"
        step = {"method": "raking", "terms": terms, key: totals, **options}
        return calib_tasks.weigh({"name": "n", "steps": [{"calibrate": step}]}, sample=sample)

    return weigh


@pytest.mark.parametrize(
    ("totals", "options", "notice"),
    [
        ("total,age,sex\n70,old,\n40,,M\n30,young,\n60,,F\n", {}, None),
        (WIDE + ",,100\nX,,0\n", {}, None),
        (WIDE + "Total,,200\n", {}, "skipped"),
        ("sex,age,total\nF,young,18\nF,old,42\nM,young,12\nM,old,28\n", {}, None),
        ("sex,age,zone,total\nF,,a,50\nF,,b,10\nM,,a,40\n,young,,30\n,old,,70\n", {}, "summed over 'zone'"),
        ("sex,age,total,note\nF,,60,census\nM,,40,\n,young,30,register\n,old,70,register\n", {}, None),
        ("variable,category,total\nsex,F,60\nsex,M,40\nage,young,30\nage,old,70\n", {}, None),
        (
            "variable,category,total\nsex,F,60\nsex,M,40\nsex,Total,100\nAGE,young,30\nAGE,old,70\n",
            {},
            "'AGE' was taken",
        ),
        (
            "variable,category,total\n"
            + "".join(
                f"sex × age,{s} × {a},{n}\n" for s, a, n in zip(SAMPLE["sex"], SAMPLE["age"], EXPECTED, strict=True)
            ),
            {},
            None,
        ),
        ("sex,age,total\nF,,60\nM,,40\nTotal,,100\n,young,30\n,old,70\nTotal,,100\n", {}, "skipped"),
        ("sex,age,total\nF,young,18\nF,old,42\nF,All ages,60\nM,young,12\nM,old,28\nTotal,Total,100\n", {}, "skipped"),
        ("Sex,age,Freq\nf,,60\nM ,,40\n,young,30\n,old,70\n", {}, "'Freq' was taken"),
        ("sex,age,total\nF,,60%\nM,,40%\n,young,0.3\n,old,0.7\n", {"shares_of": 100}, "percent"),
        ("sex,age,total\nF,,60\nM,,40\n,young,29.97\n,old,69.93\n", {"shares_of": 100}, "add to 99.9"),
        ("sex,age,total\nF,,60\nM,,40\n,young,33\n,old,77\n", {"rescale_to": "sex"}, "scaled from 110 to 100"),
        ("sex,age,total\nF,,6\nM,,4\n,young,30%\n,old,70%\n,,100\n", {"rescale_to": "1"}, "scaled from 10 to 100"),
        ({"sex": {"F": 60, "M": 40}, "age": {"young": 30, "old": 70}, "1": 100}, {}, None),
        ({"age × sex": {"young": {"F": 18, "M": 12}, "old": {"F": 42, "M": 28}}}, {}, None),
    ],
)
def test_layouts(weigh, totals, options, notice):
    result = weigh(totals, **options)
    assert result.weights["weight"].tolist() == pytest.approx(EXPECTED)
    assert notice in str(result.notices) if notice else not result.notices


def test_a_list_of_files_and_a_workbook_with_a_sheet_for_each_margin(weigh, tmp_path):
    margins = {
        "sex": pd.DataFrame({"sex": list("FM"), "total": [60, 40]}),
        "age": pd.DataFrame({"age": ["young", "old"], "total": [30, 70]}),
    }
    with pd.ExcelWriter(tmp_path / "totals.xlsx") as workbook:
        pd.DataFrame({"About": ["From the census"]}).to_excel(workbook, sheet_name="notes", index=False)
        for name, margin in margins.items():
            margin.to_excel(workbook, sheet_name=name, index=False, startrow=2)
            (tmp_path / f"{name}.sav").write_bytes(write_table(margin, "sav"))
    for totals in ([tmp_path / "sex.sav", {"path": tmp_path / "age.sav"}], tmp_path / "totals.xlsx"):
        assert weigh(totals).weights["weight"].tolist() == pytest.approx(EXPECTED)


@pytest.mark.parametrize(
    "totals",
    [
        "sex,of,total\n,,100\nF,x,102\nM,x,176\n",
        "variable,category,total\ntotal,,100\nx,,278\n",
        {"1": 100, "x": 278},
        {"1": 100, "sex × num(x)": {"F": 102, "M": 176}},
    ],
    ids=str,
)
def test_totals_of_a_quantity(weigh, totals):
    weights = weigh(totals, "1 + num(x)").weights["weight"]
    assert (weights.sum(), weights @ SAMPLE["x"]) == pytest.approx((100, 278))


def test_a_frame_is_summed(weigh):
    frame = SAMPLE.loc[SAMPLE.index.repeat(EXPECTED)].to_csv(index=False)
    for terms in ("sex + age", "sex × age", "sex * num(x)"):
        assert weigh(frame, terms, key="population").weights["weight"].tolist() == pytest.approx(EXPECTED)
    with pytest.raises(calib_tasks.CalibError, match="'age' is missing for 1 unit"):
        weigh(frame + "F,,1\n", key="population")


def test_a_code_named_total_is_a_category(weigh):
    result = weigh("sex,total\nF,50\nTotal,50\n", "sex", SAMPLE.assign(sex=["F", "F", "F", "Total"]))
    assert result.weights["weight"][3] == pytest.approx(50)


def test_the_totals_can_tell_spellings_apart(weigh):
    sample = pd.DataFrame({"g": ["a", "A", "A"]})
    assert weigh("g,total\na,10\nA,4\n", "g", sample).weights["weight"].tolist() == pytest.approx([10, 2, 2])
    merged = weigh("g,total\nA,6\n", "g", sample)
    assert merged.weights["weight"].tolist() == pytest.approx([2, 2, 2]) and "read as one" in merged.notices[0]


@pytest.mark.parametrize(
    ("totals", "options", "words"),
    [
        (WIDE.replace("70", "71"), {}, ["different populations", "sex  100", "age  101", "rescale_to"]),
        (WIDE + ",,99\n", {}, ["the population size", "99"]),
        (WIDE.replace("30", "0.3").replace("70", "0.7"), {}, ["shares"]),
        ("sex,age,total\nF,,60%\nM,,40%\n,young,30%\n,old,70%\n", {}, ["shares_of"]),
        (WIDE.replace("70", "50"), {"shares_of": 1000}, ["add to 80"]),
        (WIDE + ",old,70\n", {}, ["given twice", "age = old", "line 6"]),
        (WIDE.replace("F,", "women,"), {}, ["sample only: sex = F", "totals only: sex = women"]),
        (WIDE.replace("60", "55") + "X,,5\n", {}, ["sex = X", "no respondent"]),
        (WIDE.replace("60", "0").replace("40", "100"), {}, ["a total of 0", "sex = F"]),
        (WIDE.replace("60", "-60"), {}, ["negative", "sex = F"]),
        (WIDE.replace("60", ""), {}, ["blank", "line 2"]),
        (WIDE + "Total,,101\n", {}, ["labelled like a sum", "101", "100"]),
        (WIDE, {"terms": "sex × age"}, ["no totals for sex × age", "it has: sex; age"]),
        ("of,total\nx,5\n", {"terms": "x"}, ["write num(x)"]),
        (WIDE.replace("total", "persons"), {}, ["no column 'total'"]),
        (WIDE + "F,young,20\nF,old,42\nM,young,10\nM,old,28\n", {"terms": "sex * age"}, ["contradict", "sex × age"]),
        ({"sex": {"F": "many", "M": 4}}, {"terms": "sex"}, ["totals.sex.F", "many"]),
        ({"sex × age": {"F": 6, "M": 4}}, {}, ["not nested"]),
    ],
)
def test_faults_are_named(weigh, totals, options, words):
    with pytest.raises(calib_tasks.CalibError) as caught:
        weigh(totals, **options)
    assert all(word in str(caught.value) for word in words), str(caught.value)
