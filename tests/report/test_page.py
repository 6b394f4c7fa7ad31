import hashlib
import re
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from calib_tasks.report import Report, render_page
from calib_tasks.report.page import HISTORIES_SHOWN, TOTALS_SHOWN
from calib_tasks.store import Approval, Record
from tests.report.reports import AWKWARD_LABELS, FLOWS, RUN, after, draft_of, report_of, sections, with_record

SMALL = pd.DataFrame({"sex": list("FFFMMM"), "w": [1.0, 2, 3, 4, 5, 60], "y": [1.0, 2, 4, 8, 16, 32]})


def test_sections_come_in_a_reviewers_order(published):
    assert " ".join(sections(published)) == (
        "header estimates response steps propensity margins weights gates notices provenance history"
    )


def test_verdict_and_estimates_with_their_change(published):
    page = sections(published)
    row = published.tables["estimates"].iloc[0]
    assert "Published as version 2. 7 checks passed." in page["header"]
    assert "Change since v1" in page["estimates"]
    figures = f"{row.estimate:,.0f} {row.lower:,.0f} to {row.upper:,.0f} +{row.estimate / 10:,.0f} {row.se:,.0f}"
    assert f"{row.by_region} {figures}" in page["estimates"]


def test_indicators(published):
    page, found = sections(published), published.record.diagnostics
    assert f"{found['response_rate']:.1%} weighted" in page["response"]
    assert f"{found['response_rate_unweighted']:.1%} unweighted" in page["response"]
    assert f"R-indicator is {found['r_indicator']:.3f}" in page["propensity"]
    for step in published.record.steps:
        factors = f"{step['factor_min']:.2f} to {step['factor_max']:.2f}"
        effect = f"{step['design_effect']:.3f} {step['effective_sample_size']:,.0f}"
        assert f"{step['terms']} {factors} {effect} 0 0" in page["steps"]


def test_funnel_takes_out_each_kind_of_loss(gate_failed):
    units = {name: status["units"] for name, status in gate_failed.record.diagnostics["statuses"].items()}
    funnel = sections(gate_failed)["response"]
    assert f"Eligible ({units['ineligible']} ineligible) {units['respondent'] + units['nonrespondent']:,}" in funnel
    assert f"Responded ({units['nonrespondent']} did not) {units['respondent']:,}" in funnel


def test_extreme_weights_are_those_of_respondents(published):
    weights = published.tables["weights"].query("weight > 0")
    largest, smallest = sections(published)["weights"].split("Smallest weights")
    assert f"{weights['weight'].max():.1f}" in largest
    assert f"{weights['weight'].min():.1f}" in smallest


def test_extreme_weights_are_named_by_id_or_row(tmp_path):
    named = report_of(SMALL.assign(key=list("abcdef")), tmp_path, id="key", design={"weight": "w"})
    assert "Largest weights key Design weight Final weight Factor f 60.00 60.00 1.00 e" in sections(named)["weights"]
    unnamed = report_of(SMALL, tmp_path, design={"weight": "w"})
    assert "Row of the sample Design weight Final weight Factor 6 60.00" in sections(unnamed)["weights"]


def test_provenance(published):
    approved = with_record(published, approval=Approval(name="Grace", comment="Checked"), variables={"wave": "2031-04"})
    page = sections(approved)
    assert "Approved by Grace" in page["header"]
    digest = hashlib.sha256((FLOWS / "labour_force" / "sample.csv").read_bytes()).hexdigest()
    facts = ["ada on office", RUN.flow_run_id, "“Checked”", "wave 2031-04", f"sample.csv {digest}", "method: raking"]
    for fact in [*facts, f"numpy {np.__version__}", f"{published.created:%Y-%m-%d %H:%M} UTC"]:
        assert fact in page["provenance"]


def test_passwords_in_urls_are_left_out():
    url = "https://ada:hunter2@example.invalid/sample.csv"
    record = Record(name="x", recipe={"sample": {"path": url}}, variables={"source": url}, notices=[url])
    html = render_page(Report(record, "refused", inputs={url: "0" * 64}, reason=f"{url} is empty")).decode()
    assert "hunter2" not in html
    assert html.count("example.invalid/sample.csv") == 5


def test_failed_gate_comes_first_with_its_examples(gate_failed):
    page = sections(gate_failed)
    (check,) = (check for check in gate_failed.record.gates if check["outcome"] == "failed")
    assert "Not published: a gate failed." in page["header"]
    assert check["observed"] in page["header"]
    assert f"Found failed estimates: max_cv {check['observed']} {' '.join(check['examples'])}" in page["gates"]


def test_refusal_without_tables(published):
    record = Record(name="x", recipe=published.record.recipe)
    page = sections(Report(record, "refused", history=published.history, reason="Unit <17> has no weight."))
    assert list(page) == ["header", "provenance"]
    assert "Not published: refused" in page["header"]
    assert "Unit <17> has no weight." in page["header"]


@pytest.mark.parametrize(
    ("outcome", "words"), [("awaiting_sign_off", "Awaiting sign-off"), ("rejected", "sign-off was not given")]
)
def test_unsigned_runs_claim_no_version(published, outcome, words):
    header = sections(replace(published, outcome=outcome, version=None))["header"]
    assert words in header
    assert "version" not in header


def test_bare_recipe(tmp_path):
    page = sections(report_of(SMALL, tmp_path))
    assert "no estimates" in page["estimates"]
    assert "no steps" in page["steps"]
    assert not {"propensity", "margins", "history"} & set(page)


def test_missing_figures_are_dashes_and_are_not_drawn(published):
    estimates = published.tables["estimates"].copy()
    estimates.loc[0, ["estimate", "se", "lower", "upper", "cv"]] = np.nan
    estimates.loc[1, ["lower", "upper"]] = -np.inf, np.inf
    report = after(replace(published, tables={**published.tables, "estimates": estimates}), estimates)
    assert f"{estimates['by_region'][0]} – – – – –" in sections(report)["estimates"]
    assert not re.search(r"\b(nan|inf)\b", render_page(report).decode())


def test_soft_totals_say_how_far_they_were_missed(tmp_path):
    step = {"method": "greg", "terms": "sex", "totals": {"sex": {"F": 5, "M": 3}}, "soft": {"sex": 1}}
    report = report_of(SMALL, tmp_path, steps=[{"calibrate": step}])
    reached = report.tables["margins"]["after"][0]
    margins = sections(report)["margins"]
    assert "soft: may be missed" in margins
    assert f"F 5.00 3.00 −40.0% {reached:.2f} −{1 - reached / 5:.2%}" in margins


def test_totals_that_a_later_step_undid(tmp_path):
    first = {"method": "raking", "terms": "sex", "totals": {"sex": {"F": 10, "M": 10}}}
    second = first | {"totals": {"sex": {"F": 12, "M": 10}}}
    margins = sections(report_of(SMALL, tmp_path, steps=[{"calibrate": first}, {"calibrate": second}]))["margins"]
    assert "F 10.0 3.0 −70.0% 10.0 met +20.00%" in margins


def test_totals_from_the_sample_are_marked(tmp_path):
    report = draft_of(FLOWS / "business" / "recipe.yaml", tmp_path).describe("published", [], 1)
    assert "num(tax_turnover) estimated from the whole sample" in sections(report)["margins"]


def test_many_domains_are_folded_and_many_totals_cut_short(tmp_path):
    areas = [f"a{at:04d}" for at in range(600)]
    totals = dict.fromkeys(areas, 3) | {"a0500": 90}
    report = report_of(
        pd.DataFrame({"area": areas * 2, "y": np.arange(1200.0)}),
        tmp_path,
        steps=[{"calibrate": {"method": "raking", "terms": "area", "totals": {"area": totals}}}],
        estimates=[{"name": "local", "mean": "y", "by": ["area"]}, {"name": "national", "total": "y"}],
    )
    report = after(report, report.tables["estimates"])
    page = sections(report)
    assert all(area in page["estimates"] for area in areas)
    assert "588 more" in page["estimates"]
    assert "national" in page["estimates"]
    assert f"600 totals; showing the {TOTALS_SHOWN} furthest off" in page["margins"]
    assert "a0500 90.0 2.0" in page["margins"]
    assert f"Showing {HISTORIES_SHOWN} of 601" in page["history"]
    assert len(render_page(report)) < 1_000_000


def test_labels_stay_text(awkward):
    page = sections(awkward)
    assert "../<b>x</b>" in page["header"]
    assert "<i>0" in page["weights"]
    for label in AWKWARD_LABELS:
        assert label in page["estimates"]
        assert label in page["margins"]


def test_negative_and_very_large_weights_are_counted(tmp_path):
    step = {"method": "greg", "terms": "1 + num(y)", "totals": str(tmp_path / "totals.csv")}
    (tmp_path / "totals.csv").write_text("of,total\n,6\ny,600\n")
    report = report_of(SMALL, tmp_path, steps=[{"calibrate": step}])
    page, weights = sections(report), report.tables["weights"]["weight"]
    assert page["steps"].endswith(f" {(weights < 0).sum()} 1")
    assert f"−{-weights.min():.3f}" in page["weights"]
    assert "population size 6.0" in page["margins"]


def test_trimming_says_how_many_weights_it_capped_and_floored(tmp_path):
    report = report_of(SMALL, tmp_path, design={"weight": "w"}, steps=[{"trim": {"max": 40}}])
    assert "1 weight capped at 40.00" in sections(report)["steps"]
    report = report_of(SMALL, tmp_path, design={"weight": "w"}, steps=[{"trim": {"min": 5, "max": 40}}])
    assert "2 weights floored at 5.000; 1 weight capped" in sections(report)["steps"]


@pytest.mark.parametrize("scaling", [{"shares_of": 1e6}, {"shares_of": "respondents"}, {}])
def test_totals_that_were_shares_are_shown_as_shares(tmp_path, scaling):
    step = {"method": "raking", "terms": "sex", "totals": {"sex": {"F": 0.6, "M": 0.4}}, **scaling}
    report = report_of(SMALL, tmp_path, design={"weight": "w"}, steps=[{"calibrate": step}])
    assert "F 60.0% 8.0% −86.7% 60.0% met M 40.0% 92.0% +130.0% 40.0% met" in sections(report)["margins"]


def test_factors_that_repeat_the_weights_are_not_drawn(tmp_path):
    steps = [{"calibrate": {"method": "raking", "terms": "sex", "totals": {"sex": {"F": 60, "M": 40}}}}]
    assert "factors" not in sections(report_of(SMALL, tmp_path, steps=steps))["weights"]
    assert "by overall factor" in sections(report_of(SMALL, tmp_path, design={"weight": "w"}, steps=steps))["weights"]
