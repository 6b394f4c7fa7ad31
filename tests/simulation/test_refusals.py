import numpy as np
import pytest

from calib_tasks import CalibError
from calib_tasks.simulation import load_study, prepare, simulate


def greg(**spec):
    return [{"name": "greg", "steps": [{"calibrate": {"method": "greg"} | spec}]}]


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"design": {"size": 241}}, "has 240 units"),
        ({"design": {"size": 31, "cluster": "area"}}, "has 30 clusters"),
        ({"design": {"size": 5, "strata": "region"}}, "at least 6"),
        ({"design": {"size": 9, "within": 2}}, "goes with `cluster`"),
        ({"design": {"size": 9, "neyman": "y"}}, "allocates the sample to `strata`"),
        ({"design": {"size": {"North": 5}}}, "needs the `strata`"),
        ({"design": {"size": {"North": 5}, "strata": "region"}}, "leaves out 2 strata"),
        ({"design": {"size": {"F": 5, "M": 5, "X": 5}, "strata": "sex"}}, "names 'X'"),
        ({"design": {"size": {"F": 500, "M": 5}, "strata": "sex"}}, "sex = F: 500 of"),
        ({"design": {"size": {"F": 1, "M": 5}, "strata": "sex"}}, "a single draw"),
        ({"design": {"size": 9, "proportional_to": "area"}}, "must be above 0"),
        ({"response": {"column": "x"}}, "must be from 0 to 1"),
        ({"response": {"column": "theta", "base": 2}}, "`base` cannot be used"),
        ({"response": {"model": "additive"}}, "with its `base`"),
        ({"response": {"model": "multiplicative", "base": 0.8}}, "1 ÷ probability"),
        ({"response": {"model": "additive", "base": 2, "effects": {"sex": {"W": 1}}}}, "names 'W'"),
        ({"response": [{"column": "theta"}, {"column": "theta"}]}, "two response mechanisms"),
        ({"recipes": [{"name": "a"}, {"name": "a"}]}, "two recipes"),
        ({"recipes": [{"name": "a", "path": "absent.yaml"}]}, "absent.yaml"),
        ({"recipes": greg(terms="sex", totals="totals.csv")}, "sums its totals from its `population`"),
        ({"recipes": greg(terms="num(sex)")}, "column 'sex'"),
        ({"recipes": greg(terms="gappy")}, "frame.csv: column 'gappy' is missing"),
        ({"recipes": greg(sample_terms="gappy")}, "frame.csv: column 'gappy' is missing"),
        ({"recipes": greg(terms="sex", same_weight_within="area")}, "more than one PSU"),
        ({"recipes": [{"name": "a", "variance": {"method": "lundstrom-sarndal"}}]}, "recipe 'a'.*does not apply"),
        ({"estimates": [{"name": "g", "mean": "gappy"}]}, "'gappy' is missing"),
        ({"estimates": []}, "`estimates` is required"),
        ({"repetitions": 1}, "repetitions should be greater"),
    ],
)
def test_a_faulty_study_is_refused_before_anything_is_drawn(keys, message, study, frame):
    frame["gappy"] = np.where(frame.index == 7, np.nan, 1)
    with pytest.raises(CalibError, match=message):
        prepare(load_study(study(**keys)))


def test_all_faults_are_told_at_once(study):
    declared = study(design={"size": 999}, response={"column": "thetta"}, recipes=greg(terms="sexx"))
    with pytest.raises(CalibError, match=r"(?s)999.*'thetta'.*'theta'.*'sexx'"):
        prepare(load_study(declared))


def test_an_unknown_key_gets_its_line_and_a_suggestion(tmp_path):
    (tmp_path / "study.yaml").write_text("name: a\npopulation: b.csv\ndesign:\n  size: 5\n  stratta: c\n")
    with pytest.raises(CalibError, match=r"line 5: unknown key `stratta` in design. Did you mean `strata`"):
        load_study(tmp_path / "study.yaml")


def test_a_study_in_which_every_run_fails_is_refused_with_the_cause(study):
    with pytest.raises(CalibError, match=r"(?s)failed in all 4 samples.*bounds"):
        simulate(study(response={"column": "theta"}, recipes=greg(terms="sex", bounds=[0.99, 1.01])))
