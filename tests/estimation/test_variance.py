"""Design variances against textbook formulas, and against the truth over all possible samples."""

from itertools import combinations, product

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from calib_tasks.handles import record_of
from calib_tasks.statistics import model
from tests.surveys import ALL_STATUSES, DESIGNS, assert_same, calibration, linearized_values, refusal, survey, weigh

FRAME = survey(4)
COMPLETE = FRAME.drop(columns="status")
LOGIT = {"propensity": {"model": "logit", "terms": "sex + num(u)"}}
SEVERAL = [
    {"name": "total", "total": "y"},
    {"name": "mean", "mean": "y", "by": "sex"},
    {"name": "share", "proportion": "age"},
]


def variance(result):
    return result.estimates["se"].to_numpy() ** 2


def test_simple_random_sample_gives_the_textbook_figures():
    row = weigh(COMPLETE, design={}, estimates=[{"name": "y", "mean": "y"}], confidence=0.9).estimates.iloc[0]
    y = FRAME["y"]
    assert (row["estimate"], row["se"], row["cv"]) == pytest.approx((y.mean(), y.sem(), y.sem() / y.mean()))
    assert (row["lower"], row["upper"]) == pytest.approx(stats.t.interval(0.9, 239, y.mean(), y.sem()))
    assert (row["deff"], row["df"], row["n"], row["var_nonresponse"]) == (pytest.approx(1), 239, 240, 0)


def test_the_two_stage_variance_is_unbiased_over_all_samples():
    population = np.random.default_rng(0).gamma(2, 5, (3, 3))
    design = {"clusters": ["psu"], "population_size": ["psus", "size"]}
    found = []
    for psus in combinations(range(3), 2):
        for within in product(combinations(range(3), 2), repeat=2):
            rows = [(psu, population[psu, unit]) for psu, units in zip(psus, within, strict=True) for unit in units]
            frame = pd.DataFrame(rows, columns=["psu", "y"]).assign(psus=3, size=3)
            found.append(weigh(frame, design=design).estimates.loc[0, ["estimate", "se"]].to_numpy(float))
    estimates, errors = np.transpose(found)
    assert estimates.mean() == pytest.approx(population.sum())
    assert (errors**2).mean() == pytest.approx(estimates.var())


def test_three_stages_follow_the_recursive_formula():
    frame = COMPLETE.assign(homes=8, persons=3)
    design = {"strata": "stratum", "clusters": ["psu", "home"], "population_size": ["psus", "homes", "persons"]}
    result = weigh(frame, design=design)
    frame["t"] = result.weights["weight"] * frame["y"]

    def within(part, stages):
        (cluster, size), *rest = stages
        sums = part.groupby(cluster)["t"].sum()
        fraction = len(sums) / part[size].iloc[0]
        inner = sum(within(group, rest) for _, group in part.groupby(cluster)) if rest else 0
        return (1 - fraction) * len(sums) * sums.var() + fraction * inner

    stages = [("psu", "psus"), ("home", "homes"), ("id", "persons")]
    assert variance(result)[0] == pytest.approx(sum(within(part, stages) for _, part in frame.groupby("stratum")))


@pytest.mark.parametrize("form", ["sen-yates-grundy", "horvitz-thompson"])
def test_joint_probabilities_of_a_stratified_sample_give_its_usual_variance(tmp_path, form):
    frame = FRAME.iloc[:60]
    frame = frame.assign(pi=20 / frame["units"])
    pairs = frame.merge(frame, on=["stratum", "units", "pi"], suffixes=("_a", "_b")).query("id_a < id_b")
    pairs.assign(probability=pairs["pi"] * 19 / (pairs["units"] - 1))[["id_b", "id_a", "probability"]].to_csv(
        tmp_path / "j.csv"
    )
    design = {"probability": "pi", "strata": "stratum", "joint_probabilities": tmp_path / "j.csv", "joint_form": form}
    step = {"propensity": {"model": "groups", "terms": "sex"}}
    assert_same(
        *(
            weigh(frame, step, design=chosen, estimates=SEVERAL)
            for chosen in (design, DESIGNS["stratified"] | {"weight": None})
        )
    )
    assert "lacks 1,200 pairs" in refusal(frame, design=design | {"strata": None})


@pytest.mark.parametrize(
    ("lonely", "expected"), [("certainty", 16 + 4), ("average", 30), ("adjust", 20 + (9 - 4) ** 2)]
)
def test_lonely_psus(lonely, expected):
    frame = pd.DataFrame({"stratum": list("aabbc"), "y": [1, 5, 1.5, 3.5, 9]})
    assert variance(weigh(frame, design={"strata": "stratum", "lonely": lonely}))[0] == pytest.approx(expected)
    assert "stratum = c" in refusal(frame, design={"strata": "stratum"})


def test_a_stratum_taken_whole_is_not_lonely_and_adds_only_nonresponse_variance():
    frame = pd.DataFrame(
        {"stratum": list("abbbb"), "N": [1, 4, 4, 4, 4], "y": [50, 1, 2, 6, 0], "status": ["ok"] * 4 + ["refused"]}
    )
    step = {"propensity": {"model": "groups", "terms": "stratum"}}
    row = weigh(frame, step, design={"strata": "stratum", "population_size": "N"}).estimates.iloc[0]
    assert row["se"] ** 2 == pytest.approx((1 - 0.75) * (4 + 1 + 9) / 0.75**2)
    assert row["var_sampling"] == pytest.approx(0, abs=1e-12)


def test_the_fpc_does_not_shrink_nonresponse_variance():
    frame, step = FRAME.assign(N=300), {"propensity": {"model": "groups", "terms": "1"}}
    row = weigh(frame, step, design={"population_size": "N"}).estimates.iloc[0]
    answers = frame["y"][frame["status"] == "ok"]
    # Response at random makes the respondents a simple random sample of the population.
    assert row["se"] ** 2 == pytest.approx(300**2 * (1 - len(answers) / 300) * answers.var() / len(answers), rel=0.01)
    assert row["var_sampling"] == pytest.approx(300**2 * (1 - 240 / 300) * answers.var() / 240, rel=0.01)


@pytest.mark.parametrize("estimates", [None, SEVERAL])
def test_unknown_eligibility_costs_what_nonresponse_does_if_all_are_eligible(estimates):
    options = {"design": {"strata": "stratum", "population_size": "N"}, "estimates": estimates}
    frame = FRAME.assign(N=np.where(FRAME["stratum"] == "a", 80, 120))
    refused = weigh(frame, {"propensity": {"model": "groups", "terms": "sex"}}, **options)
    response = {"column": "status", "respondent": "ok", "unknown": "refused"}
    unknown = weigh(frame, {"eligibility": {"by": "sex"}}, response=response, **options)
    pd.testing.assert_frame_equal(unknown.estimates, refused.estimates)


def test_the_fpc_shrinks_neither_phase_of_nonresponse():
    status = np.random.default_rng(0).choice(["ok", "refused", "lost"], 2400, p=[0.5, 0.2, 0.3])
    frame = survey(3, 2400).assign(N=2500, status=status)
    steps = {"eligibility": {}}, {"propensity": {"model": "groups", "terms": "1"}}
    row = weigh(frame, *steps, design={"population_size": "N"}, response=ALL_STATUSES).estimates.iloc[0]
    answers = frame["y"][status == "ok"]
    assert row["se"] ** 2 == pytest.approx(2500**2 * (1 / len(answers) - 1 / 2500) * answers.var(), rel=0.005)
    assert row["var_sampling"] == pytest.approx(2500**2 * (1 / 2400 - 1 / 2500) * answers.var(), rel=0.005)


def test_households_that_respond_as_one_count_as_one_in_the_nonresponse_variance():
    frame = FRAME.assign(y=FRAME.groupby("home")["y"].transform("mean"))
    given = {"1": 5000}
    step = {"calibrate": {"method": "greg", "terms": "1", "totals": given, "same_weight_within": "home"}}
    persons = weigh(frame, step, design={"weight": "d", "clusters": ["home"]})
    homes = weigh(frame.iloc[::2], {"calibrate": {"method": "greg", "terms": "1", "totals": given}})
    columns = ["estimate", "se", "var_nonresponse"]
    np.testing.assert_allclose(persons.estimates[columns], homes.estimates[columns])


def census_of_households(status):
    """Households of four with one answer, all of them sampled, so that nonresponse is the only source of variance."""
    home = np.arange(len(status)) // 4
    return pd.DataFrame({"home": home, "homes": home.max() + 1, "y": np.cos(home), "status": status})


def weigh_households(frame, **options):
    step = {"calibrate": {"method": "greg", "terms": "1", "totals": {"1": len(frame)}, **options}}
    return weigh(frame, step, design={"clusters": "home", "population_size": "homes"})


@pytest.mark.parametrize(("of_homes", "of_members"), [(0.6, 1), (0.6, 0.99), (0.7, 0.8), (1, 0.6)])
def test_households_that_respond_partly_together_get_the_true_variance(of_homes, of_members):
    def draw(random):
        return np.repeat(random.random(2000) < of_homes, 4) & (random.random(8000) < of_members)

    random = np.random.default_rng(0)
    frame = census_of_households(np.where(draw(random), "ok", "refused"))
    answers = frame["y"].to_numpy()
    true = np.var([8000 * answers[draw(random)].mean() for _ in range(4000)])
    assert variance(weigh_households(frame, same_weight_within="home"))[0] == pytest.approx(true, rel=0.15)
    assert ("refuse together" in str(weigh_households(frame).notices)) == (of_homes < 1)


def test_poisson_sampling_needs_the_horvitz_thompson_form(tmp_path):
    frame = COMPLETE.iloc[:20].assign(pi=0.3)
    pairs = pd.DataFrame(combinations(frame["id"], 2), columns=["id_a", "id_b"]).assign(probability=0.09)
    pairs.to_csv(tmp_path / "j.csv")
    design = {"probability": "pi", "joint_probabilities": tmp_path / "j.csv"}
    assert "joint_form: horvitz-thompson" in refusal(frame, design=design)
    found = variance(weigh(frame, design=design | {"joint_form": "horvitz-thompson"}))
    assert found == pytest.approx(0.7 * ((frame["y"] / 0.3) ** 2).sum())


@pytest.mark.parametrize("design", DESIGNS)
def test_the_covariance_matrix_gives_the_variance_of_a_difference(design):
    frame = FRAME.assign(gap=FRAME["y"] - FRAME["x"])
    estimates = [{"name": name, "total": name} for name in ("y", "x", "gap")] + [{"name": "sex", "count": "sex"}]
    steps, chosen = (LOGIT, calibration(FRAME)), {"design": DESIGNS[design], "estimates": estimates}
    result = weigh(frame, *steps, **chosen, covariance=True)
    matrix = result.covariance
    assert list(matrix) == list(matrix.index) == ["y", "x", "gap", "sex [category=F]", "sex [category=M]"]
    assert matrix.loc["y", "y"] + matrix.loc["x", "x"] - 2 * matrix.loc["x", "y"] == pytest.approx(
        matrix.loc["gap", "gap"]
    )
    np.testing.assert_allclose(np.diag(matrix), variance(weigh(frame, *steps, **chosen)), atol=1e-12)
    np.testing.assert_allclose(matrix.iloc[3:], 0, atol=1e-6)


@pytest.mark.parametrize("design", DESIGNS)
def test_a_huge_constant_in_the_answers_costs_no_digits(design):
    step = calibration(FRAME)
    plain, shifted = (
        weigh(frame, LOGIT, step, design=DESIGNS[design]) for frame in (FRAME, FRAME.assign(y=FRAME["y"] + 1e8))
    )
    assert variance(shifted) == pytest.approx(variance(plain), rel=1e-5)


def test_a_year_in_a_response_model_costs_no_digits():
    assert_same(weigh(FRAME, LOGIT), weigh(FRAME.assign(u=FRAME["u"] + 1e7), LOGIT), rtol=1e-7)


def test_the_variance_is_that_of_the_linearized_psu_totals():
    result = weigh(
        FRAME,
        LOGIT,
        calibration(FRAME),
        design=DESIGNS["clustered"],
        estimates=[SEVERAL[0], {"name": "m", "mean": "y", "by": "region"}],
    )
    by_psu = pd.DataFrame(linearized_values(result)).groupby([FRAME["stratum"], FRAME["psu"]]).sum()
    np.testing.assert_allclose(variance(result), (8 * by_psu.groupby("stratum").var()).sum())


def test_bundling_terms_changes_nothing(monkeypatch):
    steps = (
        {"propensity": {"model": "probit", "terms": "sex + age + region + num(u)"}},
        calibration(FRAME, "ml", "region + sex + age + num(x)", soft={"age": 2}),
        {"calibrate": {"method": "greg", "sample_terms": "stratum + sex + num(z)", "q": "q"}},
    )
    results = []
    for few_cells in (1e9, -1e9):
        monkeypatch.setattr(model, "FEW_CELLS", few_cells)
        results.append(weigh(FRAME, *steps, design=DESIGNS["two-stage"], estimates=SEVERAL, covariance=True))
    assert [record_of(result).weighted.plans[1].step.x.unpack is None for result in results] == [True, False]
    assert_same(*results)
    np.testing.assert_allclose(results[0].covariance, results[1].covariance, rtol=1e-7)


def test_degrees_of_freedom_count_the_strata_in_which_the_domain_has_members():
    frame = COMPLETE.assign(part=np.where(COMPLETE["stratum"] == "a", "only a", "rest"))
    table = weigh(frame, design=DESIGNS["clustered"], estimates=[{"name": "y", "mean": "y", "by": "part"}]).estimates
    assert table[["by_part", "df", "n"]].to_numpy().tolist() == [["only a", 7, 80], ["rest", 14, 160]]


def test_intervals_of_proportions_stay_inside_0_to_1():
    frame = COMPLETE.assign(rare=np.where(COMPLETE.index == 0, "yes", "no"))
    table = weigh(frame, estimates=[{"name": "rare", "proportion": "rare", "by": "sex"}]).estimates
    assert len(table) == 4
    assert table[["lower", "upper"]].stack().between(0, 1).all()
    row = table[(table["estimate"] > 0) & (table["estimate"] < 0.5)].iloc[0]
    reach = stats.t.ppf(0.975, row["n"] - 1) * row["se"] / (row["estimate"] * (1 - row["estimate"]))
    assert np.log(row["upper"] / (1 - row["upper"])) == pytest.approx(
        np.log(row["estimate"] / (1 - row["estimate"])) + reach
    )


def test_quantiles_by_domain_with_woodruffs_interval():
    table = weigh(COMPLETE, design={}, estimates=[{"name": "q", "quantile": "y", "p": 0.25, "by": "sex"}]).estimates
    for row in table.itertuples():
        inside = COMPLETE["sex"] == row.by_sex
        values = np.sort(COMPLETE["y"][inside])
        share = np.mean(values <= row.estimate)
        t = stats.t.ppf(0.975, len(values) - 1)
        margin = t * np.sqrt(share * (1 - share) / len(values) * 240 / 239)
        expected = np.quantile(values, [0.25, share - margin, share + margin], method="inverted_cdf")
        assert [row.estimate, row.lower, row.upper] == pytest.approx(expected)
        assert row.se == pytest.approx((row.upper - row.lower) / 2 / t)
        assert row.var_sampling == pytest.approx(row.se**2)


def test_figures_that_cannot_be_made_are_blank_and_noticed():
    frame = COMPLETE.assign(y=COMPLETE["y"].where(COMPLETE["sex"] == "F"), zero=0)
    estimates = [
        {"name": "mean", "mean": "y", "by": "sex", "missing": "omit"},
        {"name": "ratio", "ratio": ["x", "zero"]},
        {"name": "far", "quantile": "x", "p": 0.994},
    ]
    result = weigh(frame, estimates=estimates)
    assert result.estimates["estimate"].isna().tolist() == [False, True, True, False]
    assert result.estimates["se"].isna().tolist() == [False, True, True, True]
    assert "mean, ratio: no value" in result.notices[0] and "far: too few respondents" in result.notices[1]


def test_a_mean_within_one_psu_has_no_standard_error():
    frame = COMPLETE.assign(part=np.where(COMPLETE.index < 10, "one", "rest"))
    result = weigh(frame, design=DESIGNS["clustered"], estimates=[{"name": "y", "mean": "y", "by": "part"}])
    assert result.estimates[["se", "lower", "upper"]].isna().to_numpy().tolist() == [[True] * 3, [False] * 3]
    assert result.notices == [
        "1 estimate of y: all respondents in one PSU, or in strata of one PSU, so no standard error."
    ]
