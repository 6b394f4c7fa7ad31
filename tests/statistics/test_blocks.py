"""Matrices with a block for each region, against the same matrices written out."""

import numpy as np
import pytest
from scipy import sparse

from calib_tasks.handles import record_of
from calib_tasks.statistics import blocks, cancelling, estimators, factored, model
from calib_tasks.statistics.blocks import Partition
from calib_tasks.statistics.factored import Factored
from calib_tasks.statistics.gradient import Gradient
from calib_tasks.statistics.linear import Basis, Inverse, Singular
from calib_tasks.statistics.model import Model
from tests.surveys import ALL_STATUSES, DESIGNS, refusal, survey, weigh

REGIONS = 12
LOCAL = "region × (sex + tenure) + age"
ESTIMATES = [
    {"name": "total", "total": "y"},
    {"name": "mean", "mean": "y", "by": ["region"]},
    {"name": "fixed", "count": "sex", "by": ["region"]},
    {"name": "across", "ratio": ["y", "x"], "by": ["age"]},
    {"name": "median", "quantile": "y", "p": 0.5, "by": ["region"]},
]
CHAINS = [
    *([{"method": method}] for method in ("greg", "raking", "ml")),
    [{"method": "logit", "bounds": [0.5, 4]}],
    [{"method": "raking", "bounds": [1.2, 2.2]}],
    [{"method": "greg", "bounds": "tightest"}],
    [{"method": "raking", "weight_bounds": [6, 30]}],
    [{"method": "ml", "q": "q"}],
    [{"method": "greg", "terms": "region * num(year) + region × sex + age"}],
    [{"method": "raking", "soft": {"region × tenure": 2, "age": 1}}],
    [{"method": "raking", "free": {"tenure": ["let"], "age": ["mid"]}}],
    [{"method": "raking", "terms": "region × sex + age", "sample_terms": "region × tenure"}],
    [{"method": "greg", "same_weight_within": "home"}],
    [{"method": "laitila", "terms": "region + num(x)", "instruments": "region + num(z)"}],
    [{"propensity": {"model": "logit", "terms": "region * num(u) + age"}}, {"method": "raking"}],
    [{"propensity": {"model": "probit", "terms": "region × sex + num(u)", "weighted": False}}, {"method": "greg"}],
    [{"eligibility": {"by": ["region"]}}, {"propensity": {"model": "groups", "terms": "region × sex"}}, {}],
    [{"terms": "region"}, {"trim": {"max": {"quantile": 0.9}, "by": ["region"]}}, {}],
]


@pytest.fixture
def both_ways(monkeypatch):
    """Calls a function with every matrix dense, and then with small ones taken apart as large ones are."""

    def call(function):
        for narrow in (10**6, 4):
            for module in (blocks, factored, model):
                monkeypatch.setattr(module, "NARROW", narrow)
            yield function()

    return call


def regional(statuses=False):
    frame, random = survey(5, 3000, statuses), np.random.default_rng(6)
    frame["region"] = (frame["home"] // 7 % REGIONS).astype(str)
    frame["tenure"] = random.choice(["own", "rent", "let"], len(frame))
    frame["year"] = 2000 + frame["x"]
    frame["w"] = frame["d"] * random.uniform(0.9, 1.2, len(frame))
    return frame


def calibration(frame, method="raking", terms=LOCAL, **options):
    def crossed(name):
        return {region: part.groupby(name)["w"].sum().to_dict() for region, part in frame.groupby("region")}

    totals = {"region × sex": crossed("sex"), "region × tenure": crossed("tenure")}
    totals["age"], totals["num(x)"] = frame.groupby("age")["w"].sum().to_dict(), frame["w"] @ frame["x"]
    totals["region × num(year)"] = (frame["w"] * frame["year"]).groupby(frame["region"]).sum().to_dict()
    return {"calibrate": {"method": method, "terms": terms, "totals": totals, **options}}


def assert_same_figures(dense, blocked):
    np.testing.assert_allclose(blocked.weights["weight"], dense.weights["weight"], rtol=1e-8)
    size = dense.estimates["estimate"].to_numpy()[:, None]
    for columns, scale in (["estimate", "se"], size), (["var_nonresponse"], size**2), (["deff"], 1):
        np.testing.assert_allclose(blocked.estimates[columns] / scale, dense.estimates[columns] / scale, 1e-6, 1e-9)


@pytest.mark.parametrize("chain", CHAINS, ids=str)
def test_blocks_give_the_dense_weights_and_standard_errors(both_ways, chain):
    statuses = "eligibility" in chain[0]
    frame, options = regional(statuses), {"response": ALL_STATUSES} if statuses else {}
    steps = [
        step if {"eligibility", "propensity", "trim"} & set(step) else calibration(frame, **step) for step in chain
    ]
    dense, blocked = both_ways(
        lambda: weigh(frame, *steps, design=DESIGNS["clustered"], estimates=ESTIMATES, **options)
    )
    assert_same_figures(dense, blocked)
    assert blocked.notices == dense.notices
    kinds = [{type(part.coefficients) for part in record_of(found).linearized.parts} for found in (dense, blocked)]
    assert Factored not in kinds[0]
    assert (Factored in kinds[1]) == ("instruments" not in chain[-1])


@pytest.mark.parametrize("design", DESIGNS)
def test_blocks_give_the_dense_covariances_and_stored_totals(both_ways, design):
    frame = regional()
    frame["d"] = 10.0 if "weight" in DESIGNS[design] else frame["d"]
    step = calibration(frame)
    dense, blocked = both_ways(lambda: weigh(frame, step, design=DESIGNS[design], estimates=ESTIMATES, covariance=True))
    assert_same_figures(dense, blocked)
    size = np.outer(*[dense.estimates["estimate"]] * 2)
    np.testing.assert_allclose(blocked.covariance / size, dense.covariance / size, 1e-6, 1e-14)
    products = []
    for result in dense, blocked:
        tables = record_of(result).design_tables()
        left, right = (
            table.pivot(index=table.columns[0], columns=table.columns[1], values="value").fillna(0)
            for table in (tables["linearized_totals"], tables["linearized_loadings"])
        )
        shared = left.columns.intersection(right.index)
        products.append(left[shared] @ right.loc[shared] / result.estimates["estimate"])
    np.testing.assert_allclose(*products, atol=1e-10)


@pytest.mark.parametrize("method", ["bootstrap", "lundstrom-sarndal"])
def test_blocks_give_the_other_methods_their_dense_variances(both_ways, method):
    frame, options = regional(), {"replicates": 20} if method == "bootstrap" else {}
    step = calibration(frame, "greg")
    dense, blocked = both_ways(lambda: weigh(frame, step, estimates=ESTIMATES[:2], method=method, **options))
    assert_same_figures(dense, blocked)


def test_blocks_carry_a_reference_surveys_error(both_ways, tmp_path):
    frame = regional()
    frame.sample(frac=0.7, random_state=1).to_csv(tmp_path / "reference.csv", index=False)
    population = {"path": str(tmp_path / "reference.csv"), "design": {"weight": "w"}}
    step = {"calibrate": {"method": "raking", "terms": LOCAL, "population": population}}
    dense, blocked = both_ways(lambda: weigh(frame, step, estimates=ESTIMATES).estimates)
    np.testing.assert_allclose(blocked["var_totals"], dense["var_totals"], rtol=1e-8)


def test_blocks_refuse_totals_that_contradict_each_other_in_one_region(both_ways):
    frame = regional()
    step = calibration(frame)
    step["calibrate"]["totals"]["region × sex"]["3"]["F"] += 50
    step["calibrate"]["totals"]["region × sex"]["4"]["F"] -= 50
    for text in both_ways(lambda: refusal(frame, step)):
        assert "contradict each other" in text and "age" not in text.splitlines()[0]
        assert [region for region in range(REGIONS) if f"region = {region}," in text] == [3, 4]


def test_blocks_refuse_what_is_out_of_reach_in_the_same_words(both_ways):
    frame = regional()
    step = calibration(frame, bounds=[1.4, 1.5])
    dense, blocked = both_ways(lambda: refusal(frame, step))
    assert "The narrowest bounds" in dense and blocked == dense


def test_blocks_find_a_separated_response_model(both_ways):
    frame = regional()
    frame.loc[frame["region"] == "3", "u"] = np.where(frame["status"] == "ok", 1.0, -1.0)[frame["region"] == "3"]
    step = {"propensity": {"model": "logit", "terms": "region * num(u) + age"}}
    dense, blocked = both_ways(lambda: refusal(frame, step))
    assert blocked == dense


def design_matrix(regions=60):
    """Regions of uneven size with redundant and empty columns, and a border that is redundant once."""
    random = np.random.default_rng(3)
    region = random.integers(0, regions, 25 * regions)
    codes = [region * 2 + random.integers(0, 2, len(region)), region * 4 + random.integers(0, 2 + region % 2)]
    codes.append(random.integers(0, 5, len(region)))
    x = sparse.hstack([sparse.csr_array((np.ones(len(code)), (np.arange(len(code)), code))) for code in codes])
    return sparse.csr_array(x), random


def test_the_border_is_what_all_regions_share():
    x, _ = design_matrix()
    partition = Partition.of(x.T @ x, np.arange(x.shape[1]))
    assert list(partition.border) == list(range(x.shape[1] - 5, x.shape[1]))
    assert max(block.shape[1] for block in partition.blocks) == 5


def test_a_basis_by_blocks_has_the_rank_and_gives_the_other_columns():
    x, random = design_matrix()
    x = x @ sparse.diags_array(10 ** random.uniform(-4, 4, x.shape[1]))
    basis, columns = Basis.of(x.T @ x), x.toarray()
    assert len(basis.kept) == np.linalg.matrix_rank(1.0 * (columns != 0))
    assert sorted([*basis.kept, *basis.dropped]) == list(range(x.shape[1]))
    np.testing.assert_allclose(columns[:, basis.kept] @ basis.combination, columns[:, basis.dropped], atol=1e-8)


@pytest.mark.parametrize("form", [sparse.csr_array, sparse.csr_array.toarray])
def test_an_inverse_solves_both_ways_and_gives_a_products_diagonal(form):
    x, random = design_matrix()
    kept, z = Basis.of(x.T @ x).kept, x.copy()
    z.data = random.uniform(0.8, 1.2, z.nnz)
    matrix = sparse.csr_array(x.T @ z)
    inverse, expected = Inverse(form(matrix), kept, kept), np.zeros(matrix.shape)
    expected[np.ix_(kept, kept)] = np.linalg.inv(matrix.toarray()[np.ix_(kept, kept)])
    right = random.normal(size=(x.shape[1], 3))
    assert inverse.solve(right[:, 0]) == pytest.approx(expected @ right[:, 0])
    assert inverse.solve_transposed(right) == pytest.approx(expected.T @ right)
    assert inverse.diagonal_between(x, z) == pytest.approx((x @ expected @ z.T).diagonal())
    with pytest.raises(Singular):
        Inverse(form(matrix), *[np.arange(x.shape[1])] * 2)


def test_a_block_of_estimates_is_written_out_by_unit_and_by_group():
    random = np.random.default_rng(2)
    own = Model(sparse.random_array((30, 5), density=0.3, rng=random, format="csc"))
    classes, groups = (Model.of_groups(random.integers(0, size + 1, 30), size) for size in (3, 4))
    gradient = Gradient.of(random.random(30), own) + Gradient.of(random.random(30), classes, random.random((3, 5)))
    columns = np.column_stack([gradient.column(estimate) for estimate in (1, 2, 3)])
    assert gradient.totals_by(None, slice(1, 4)) == pytest.approx(columns)
    assert gradient.totals_by(groups, slice(1, 4)) == pytest.approx(groups.by_unit @ columns)


@pytest.mark.parametrize("design", ["stratified", "two-stage"])
def test_proportions_that_share_their_divisor_have_the_same_figures(both_ways, monkeypatch, design):
    frame = regional()
    frame["job"] = np.where(frame["region"] == "0", 0, np.random.default_rng(4).geometric(0.2, len(frame)))
    estimates = [{"name": "all", "proportion": "job"}, {"name": "each", "proportion": "job", "by": ["region"]}]

    def run():
        return weigh(frame, calibration(frame), design=DESIGNS[design], estimates=estimates + ESTIMATES[:2])

    sharing = list(both_ways(run))
    monkeypatch.setattr(estimators, "_SMALL_CATEGORY", 10**6)
    apart = run()
    for result in sharing:
        assert len(record_of(result).linearized.parts) == len(record_of(apart).linearized.parts) + 1
        figures = ["estimate", "se", "deff", "var_nonresponse"]
        np.testing.assert_allclose(result.estimates[figures], apart.estimates[figures], 1e-8, 1e-12)


@pytest.mark.parametrize("design", ["stratified", "two-stage"])
@pytest.mark.parametrize("first", [[], [{"propensity": {"model": "logit", "terms": "region * num(u) + age"}}]])
def test_estimates_that_the_totals_all_but_fix_keep_their_digits(both_ways, monkeypatch, design, first):
    frame = regional()
    frame["nearly"] = (frame["sex"] == "F") + 1e-6 * frame["u"]
    estimates = [{"name": "nearly", "total": "nearly", "by": ["region"]}]
    estimates += [{"name": kind, kind: "tenure", "by": ["region"]} for kind in ("count", "proportion")]
    monkeypatch.setattr(cancelling, "_PRODUCTS_AT_ONCE", 20_000)
    runs = both_ways(lambda: weigh(frame, *first, calibration(frame), design=DESIGNS[design], estimates=estimates))
    dense = next(runs).estimates
    monkeypatch.setattr(Gradient, "column", None)
    blocked = next(runs).estimates
    np.testing.assert_allclose(blocked["se"][:REGIONS], dense["se"][:REGIONS], rtol=1e-6)
    assert (blocked["cv"][REGIONS:] < 1e-13).all()
