"""`calib init --totals` with tables laid out as statistical offices publish them."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from calib_tasks import CalibError, weigh
from tests.cli.test_commands import calib
from tests.cli.test_init import started

ROWS = 600
AGES = np.arange(91)
# People by year of age, the last being 90 and over.
MEN, WOMEN = 5000 - 40 * AGES, 4800 - 30 * AGES
BANDS = {"15-39": slice(15, 40), "40-64": slice(40, 65), "65+": slice(65, None)}
FIVE_YEARS = [(start, start + 5) for start in range(5, 85, 5)]


@pytest.fixture(autouse=True)
def here(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def people():
    random = np.random.default_rng(3)
    choices = {"sex": ["M", "F"], "age": list(BANDS), "vote": ["Left", "Right"]}
    return pd.DataFrame({name: random.choice(codes, ROWS) for name, codes in choices.items()})


def sums(people, *by, **variables):
    weights = weigh("recipe.yaml", variables=variables).weights["weight"]
    return pytest.approx(weights.groupby([people[name] for name in by]).sum().to_dict())


def by_age(counts):
    return {band: counts[ages].sum() for band, ages in BANDS.items()}


def by_sex_and_age(times=1):
    return {(sex, band): times * n for sex, all_ in (("M", MEN), ("F", WOMEN)) for band, n in by_age(all_).items()}


def text(rows, separator=","):
    return "".join(
        separator.join(f'"{cell}"' if "," in str(cell) else str(cell) for cell in row) + "\n" for row in rows
    )


def refused(people, totals):
    people.to_csv("sample.csv", index=False)
    Path("given.csv").write_text(totals, encoding="utf-8")
    ended = calib("init", "sample.csv", "--totals", "given.csv")
    assert ended.exit_code == 2 and not Path("recipe.yaml").exists()
    return ended.stderr


def census_table(without=""):
    def row(label, start, end):
        men, women = MEN[start:end].sum(), WOMEN[start:end].sum()
        return [label, f"{men + women:,}", f"{men:,}", "±1,200", "5.0%", f"{women:,}", "±1,300"]

    titles = ["Total!!Estimate", "Male!!Estimate", "Male!!Margin of Error", "Percent Male!!Estimate"]
    titles += ["Female!!Estimate", "Female!!Margin of Error"]
    rows = [["Label (Grouping)", *(f"Land!!{title}" for title in titles)], row("Total population", 0, None)]
    rows += [
        ["AGE", *[""] * 6],
        row("Under 5 years", 0, 5),
        *(row(f"{a} to {b - 1} years", a, b) for a, b in FIVE_YEARS),
    ]
    rows += [row("85 years and over", 85, None), ["SELECTED AGES", *[""] * 6], row("Under 18 years", 0, 18)]
    rows += [row("18 to 24 years", 18, 25), row("65 years and over", 65, None)]
    rows += [["Sex ratio (males per 100 females)", "98.1", *["(X)"] * 5]]
    return text(row for row in rows if row[0] != without)


def test_margins_of_error_percentages_and_overlapping_groups_are_passed_over(people):
    started(people, totals=census_table())
    assert sums(people, "sex", "age") == by_sex_and_age()


def test_without_sex_in_the_sample_the_column_of_sums_is_taken(people):
    started(people.drop(columns="sex"), totals=census_table())
    assert sums(people, "age") == by_age(MEN + WOMEN)


def test_a_subtotal_is_used_where_only_it_starts_with_the_sample(people):
    people["age"] = np.arange(ROWS) % 47 + 18
    started(people, totals=census_table())
    assert sums(people, "sex") == {"M": MEN[18:65].sum(), "F": WOMEN[18:65].sum()}


def test_totals_of_ages_that_the_sample_lacks_are_pointed_out(people):
    people.assign(age=np.arange(ROWS) % 47 + 16).to_csv("sample.csv", index=False)
    Path("given.csv").write_text(census_table(), encoding="utf-8")
    (notice,) = json.loads(calib("init", "sample.csv", "--totals", "given.csv", "--json").stdout)["notices"]
    assert "ages 16 to 62" in notice and "from 15 to 19 years to 60 to 64 years" in notice


@pytest.mark.parametrize("in_years", [False, True])
def test_a_missing_group_is_refused(people, in_years):
    people = people.assign(age=np.arange(ROWS) % 60 + 20) if in_years else people
    assert "cannot be added up" in refused(people, census_table(without="45 to 49 years"))


def test_groups_that_the_table_cuts_or_that_miss_its_sum_are_refused(people):
    assert "cannot be added up" in refused(people.replace({"15-39": "16-39"}), census_table())
    wrong = census_table().replace(f"{WOMEN[20:25].sum():,}", f"{WOMEN[20:25].sum() * 10:,}")
    assert "do not add up to its row 'Total population'" in refused(people, wrong)


def test_unnamed_columns_are_found_and_the_latest_date_is_taken_aloud(people):
    rows = [["Tabelle 1"], ["Bevölkerung nach Alter", "", "", "", ""], ["", "", *["Geschlecht"] * 3]]
    rows += [["", "", "männlich", "weiblich", "Insgesamt"]]
    names = ["unter 1 Jahr", *(f"{age}-Jährige" for age in AGES[1:-1]), "90 Jahre und mehr", "Insgesamt"]
    for day, times in (("30.06.2024", 2), ("31.12.2023", 1)):
        men, women = (times * np.append(counts, counts.sum()) for counts in (MEN, WOMEN))
        rows += [[day, *cells] for cells in zip(names, men, women, men + women, strict=True)]
    Path("given.csv").write_bytes(text([*rows, ["__________"], ["© Amt, 2025"]], ";").encode("cp1252"))
    people.to_csv("sample.csv", index=False)
    said = calib("init", "sample.csv", "--totals", "given.csv").stdout
    assert "Note: The totals are those of 30.06.2024" in said and "It runs" in said
    assert sums(people, "sex", "age") == by_sex_and_age(times=2)


def test_of_years_across_the_samples_own_is_taken(people):
    groups = [("All ages", 0, None), ("0 to 4 years", 0, 5), *((f"{a} to {b - 1} years", a, b) for a, b in FIVE_YEARS)]
    rows = [["Estimates on July 1"], [], ["Geography", "Land", "", ""], ["Age group 3", 2022, 2023, 2024]]
    rows += [["", "Persons", "", ""]]
    for label, start, end in [*groups, ("85 years and older", 85, None)]:
        rows.append([label, *(f"{times * MEN[start:end].sum():,}" for times in (1, 2, 3))])
    rows += [["", "Years", "", ""], ["Median age", 41.5, 40.9, 40.6], [], ["Footnotes:"], [3, "Age at last birthday."]]
    started(people.assign(year=2023), totals=text(rows))
    assert sums(people, "age") == by_age(2 * MEN)


def sdmx_table():
    ages = {"TOTAL": (0, None), "UNK": (0, 0), "Y_LT5": (0, 5), **{f"Y{a}-{b - 1}": (a, b) for a, b in FIVE_YEARS}}
    ages |= {"Y_GE75": (75, None), "Y_GE85": (85, None)}
    sexes = [("T", "Total", MEN + WOMEN), ("M", "Males", MEN), ("F", "Females", WOMEN)]
    rows = [
        ["A", sex, word, age, place, name, year, times * year_times * counts[start:end].sum(), ""]
        for sex, word, counts in sexes
        for age, (start, end) in ages.items()
        for place, name, times in (("NO", "Northland", 1), ("SO", "Southland", 3))
        for year, year_times in ((2023, 2), (2024, 1))
    ]
    return text([["freq", "sex", "Sex", "age", "geo", "Place", "TIME_PERIOD", "OBS_VALUE", "OBS_FLAG"], *rows])


def test_a_country_is_never_guessed(people):
    started(people, totals=sdmx_table(), to_do=["NO, SO. Write yours in place of {geo}"])
    with pytest.raises(CalibError, match="geo"):
        weigh("recipe.yaml")
    assert sums(people, "sex", "age", geo="SO") == by_sex_and_age(times=3)


@pytest.mark.parametrize("sex", ["as coded", "in words", "absent"])
def test_the_samples_own_country_is_taken(people, sex):
    sample = people.assign(country="Southland")
    sample = sample.replace({"M": "Man", "F": "Woman"}) if sex == "in words" else sample
    started(sample.drop(columns=["sex"] * (sex == "absent")), totals=sdmx_table())
    assert sums(people, "age") == by_age(3 * (MEN + WOMEN))
    assert sex == "absent" or sums(people, "sex", "age") == by_sex_and_age(times=3)


def regional_table(gender, counts):
    rows = [["Population by single year of age"], [], ["date", 2020], ["gender", gender], []]
    names = ["All Ages", *(f"Age {age}" for age in AGES[:-1]), "Aged 90+"]
    figures = [[name, n, 2 * n, 4 * n] for name, n in zip(names, [counts.sum(), *counts], strict=True)]
    return [*rows, ["Age", "East", "North", "West"], *figures, [], []]


def workbook(**sheets):
    with pd.ExcelWriter("given.xlsx") as book:
        for name, rows in sheets.items():
            pd.DataFrame(map(dict, map(enumerate, rows))).to_excel(book, sheet_name=name, header=False, index=False)
    return "--totals", "given.xlsx"


@pytest.mark.parametrize("layout", ["stacked", "sheets"])
def test_a_table_for_each_sex_is_told_by_its_caption(people, layout):
    people["region"] = np.resize(["East", "West"], ROWS)
    tables = {"Total": MEN + WOMEN, "Male": MEN, "Female": WOMEN}
    if layout == "stacked":
        options = workbook(Data=[row for table in tables.items() for row in regional_table(*table)])
    else:
        options = workbook(**{name: regional_table(name, counts)[5:] for name, counts in tables.items()})
    started(people, *options)
    assert sums(people, "sex", "age") == by_sex_and_age(times=5)
    assert "left out: North" in Path("recipe.yaml").read_text(encoding="utf-8")
    Path("recipe.yaml").unlink()
    started(people.drop(columns="sex"), *options)
    assert sums(people, "age") == by_age(5 * (MEN + WOMEN))


def test_a_table_of_men_alone_is_not_taken_for_everybody(people):
    options = workbook(Data=regional_table("Male", MEN))
    started(people.assign(region=np.resize(["East", "West"], ROWS)), *options, to_do=["sex = F"])


def test_tables_that_nothing_tells_apart_are_listed(people):
    rows = [*regional_table("Urban", MEN), *regional_table("Rural", WOMEN)]
    assert "rows 106 to 198: Rural" in refused(people.assign(region=np.resize(["East", "West"], ROWS)), text(rows))


def test_a_column_of_birth_years_is_no_figure(people):
    rows = [["Année de naissance", "Âge révolu", "Nombre d'hommes", "Nombre de femmes", "Ensemble"]]
    rows += [[2024 - age, age, MEN[age], WOMEN[age], MEN[age] + WOMEN[age]] for age in AGES]
    rows[-1][:2] = "1934 ou avant", "90 ou plus"
    options = workbook(Feuille=[*rows, ["", "Total", MEN.sum(), WOMEN.sum(), (MEN + WOMEN).sum()], [], ["Source : X"]])
    started(people.drop(columns="sex"), *options)
    assert sums(people, "age") == by_age(MEN + WOMEN)


def test_detailed_groups_are_added_up_under_their_headings(people):
    people["origin"] = np.resize(["White", "Asian", "Other"], ROWS)
    groups = {"White: Irish": 100, "White: Other White": 200, "Asian/Asian British: Indian": 50, "Other group: Arab": 7}
    rows = [["Ethnic Group", "Persons"], ["All usual residents", 357], *groups.items()]
    started(people, totals=text(rows))
    assert sums(people, "origin") == {"White": 300, "Asian": 50, "Other": 7}


def test_a_frame_under_other_names_is_no_table_of_totals(people):
    frame = pd.DataFrame({"Gender": ["Men", "Women"] * ROWS, "income": range(2 * ROWS)})
    assert "taken for a frame" in refused(people, frame.to_csv(index=False))


@pytest.mark.parametrize("totals", ['sex,total\nM,"6,000"\nF,"4,000"\n', "sex;total\nM;6.000\nF;4.000\n"])
def test_round_thousands_are_thousands(people, totals):
    started(people, totals=totals)
    assert sums(people, "sex") == {"M": 6000, "F": 4000}


@pytest.mark.parametrize("third", ["All others", "Coast total", "1"])
def test_a_part_is_not_taken_for_the_whole(people, third):
    parts = {"Inland": 100, "Hills": 200, third: 50}
    rows = [[sex, part, size] for sex in "MF" for part, size in parts.items()]
    people.assign(wave=1).to_csv("sample.csv", index=False)
    Path("given.csv").write_text(text([["sex", "zone", "total"], *rows]), encoding="utf-8")
    ended = calib("init", "sample.csv", "--totals", "given.csv", "--json")
    assert "where" not in Path("recipe.yaml").read_text(encoding="utf-8") and json.loads(ended.stdout)["to_do"]


def test_the_samples_groups_are_picked_from_among_others(people):
    sizes = {"0-14": 100, "15-39": 200, "40-64": 250, "15-64": 450, "65+": 150}
    started(people, totals=text([["age", "total"], *sizes.items()]))
    assert sums(people, "age") == {band: sizes[band] for band in BANDS}


def test_counts_that_look_like_years_are_counts(people):
    started(people, totals="Vote,Men,Women\nLeft,1950,2010\nRight,3000,4000\n")
    assert sums(people, "sex") == {"M": 4950, "F": 6010}


def test_other_margins_in_the_column_of_ages_are_pointed_out(people):
    people.assign(age=np.arange(ROWS) % 70 + 18).to_csv("sample.csv", index=False)
    rows = [["Characteristic", "Persons"], ["Men", 4], ["Women", 6], ["18-39 years", 2], ["40-64 years", 5]]
    Path("given.csv").write_text(text([*rows, ["65+ years", 3]]), encoding="utf-8")
    said = calib("init", "sample.csv", "--totals", "given.csv").stdout
    assert "not its rows for sex" in said and "It runs" in said
