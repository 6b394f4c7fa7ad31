"""Which column is the design weight, and whether replicates come with it."""

import re
from collections import defaultdict

import numpy as np

from calib_tasks.errors import counted
from calib_tasks.statistics.arrays import Vector
from calib_tasks.survey.starter.columns import Candidate, Candidates
from calib_tasks.survey.starter.text import Line

_WEIGHT = "(weights?|wei?ght|wgts?|wts?|gewicht|poids|peso|pond(eration|erador|era)?)"
_BASE = "base|basic|design|sampling|sample|samp|selection|initial|str|d"
_BASE_WEIGHT = rf"({_BASE}){_WEIGHT}|{_WEIGHT}({_BASE})"
_OTHER = "survey|svy|final|fin|person|pers|per|p|ind|hh|household|case|post|pstr|cal|calib|raked?|adj|pop|full|main"
_QUALIFIED = rf"({_BASE}|{_OTHER})+{_WEIGHT}\d*|{_WEIGHT}({_BASE}|{_OTHER})+\d*"
# Those of the large public surveys.
_KNOWN = (
    r"pw|p?wgtp|wt(int|mec)(\dyr|prp)|asecwt|wtfinl|llcpwt|pspwght|anweight|wtss(all|ps|nr)?|wtfa[ac]?|rb050|pb040|db090"
    r"|wfstuwt|[hm]?v005|finlwt\d*|pwsswgt|marsupwt|totwgt|spfwt0|hochrechnungsfaktor|fexp?"
)
_LABEL = r"\b(sampl\w+|design|base|survey|final|person\w*|household|analysis|expansion|stratification) weight"
_OF_A_BODY = r"\b(kg|kilo\w*|lbs?|pounds?|grams?|body|birth|tons?|tonnes?|weigh|your weight)\b"
_BESIDE_A_BODY = r".*(height|bmi|waist).*|ht|htcm"
_PROBABILITY = r"(sampling|sample|samp|inclusion|incl|selection|sel)prob(ability)?|prob(ability)?(selection|incl)|pik"
_FEWEST_REPLICATES = 8
_SCALE_TOLERANCE = 1.3


def weight_lines(columns: Candidates, is_adjusted: bool) -> tuple[list[Line], Vector | None]:
    """Steps start from a base weight, while estimates without steps need the final one."""
    series = _numbered_series(columns)
    named = columns.named(rf".*{_WEIGHT}.*|{_KNOWN}|[wd]", _LABEL)
    judged = {column: _doubt(column, columns) for column in named}
    sound = [column for column, doubt in judged.items() if doubt is None]
    sound.sort(key=lambda column: (len(column.key) == 1, column.is_named(_BASE_WEIGHT) != is_adjusted))
    columns.taken.update(
        column.name
        for column in named
        if column in sound or (column.is_named(rf".+{_WEIGHT}") and not _of_a_body(column, columns))
    )
    lines = [
        Line("weight", column.name, f"left out: {doubt}", used=False)
        for column, doubt in judged.items()
        if doubt and (column.name in columns.taken or not sound)
    ]
    if sound:
        best, *others = sound
        weights = best.numbers
        assert weights is not None
        reason = f"adds to {weights.sum():,.0f}" + "; check that it, and not the next, fits your questions" * bool(
            others
        )
        if is_adjusted and not best.is_named(f"{_BASE_WEIGHT}|pw|[wd]"):
            reason += ". If it is calibrated already, start from the base weight, or from none"
        rivals = [Line("weight", other.name, "could be it too", used=False) for other in others]
        return [Line("weight", best.name, reason), *rivals, *lines, *_replicates(series, best, weights)], weights
    for column in columns.named(_PROBABILITY, r"\b(inclusion|selection|sampling) probability"):
        if (numbers := column.numbers) is not None and ((numbers > 0) & (numbers <= 1)).all():
            columns.taken.add(column.name)
            return [Line("probability", column.name, f"stands for {(1 / numbers).sum():,.0f} units")], 1 / numbers
    return lines or [Line("weight", "design_weight", "none was found, so every unit starts at 1", used=False)], None


def _doubt(column: Candidate, columns: Candidates) -> str | None:
    numbers = column.numbers
    if numbers is None or column.codes.labels:
        return "it holds codes"
    if blanks := int(np.isnan(numbers).sum()):
        return f"it is blank in {counted(blanks, 'row')}. If those take no part, give the column `fill: 0`"
    if (numbers < 0).any() or not numbers.any():
        return "it is not positive"
    if column.is_named(f"{_QUALIFIED}|{_KNOWN}", _LABEL):
        return None
    if _of_a_body(column, columns):
        return "it looks like a measured weight, as of a body"
    if column.count > 1 and column.is_categorical and numbers.max() <= 10:
        return "it holds a few small codes"
    averages_one = abs(numbers.mean() - 1) < 0.01
    if column.is_named(rf"{_WEIGHT}\d*") or (averages_one and column.count > 2):
        return None
    # One letter says little, and nothing in a row of a, b, c.
    is_lettered = column.key in ("w", "d") and not any(other.key in ("c", "v") for other in columns)
    if is_lettered and numbers.min() >= 1 and (column.count == 1 or (numbers % 1).any()):
        return None
    return "its name alone says too little"


def _of_a_body(column: Candidate, columns: Candidates) -> bool:
    """Kilograms and pounds are written with a digit or two, and lie in a range that design weights seldom keep to."""
    if re.search(_OF_A_BODY, re.sub(r"[\W_]", " ", f"{column.name} {column.label}".casefold())):
        return True
    if column.numbers is None or not len(numbers := column.numbers[~np.isnan(column.numbers)]):
        return False
    is_rounded = np.allclose(numbers, numbers.round(2), rtol=1e-6)
    middle, is_measured = float(np.median(numbers)), any(other.is_named(_BESIDE_A_BODY) for other in columns)
    if is_measured and middle > 2 and numbers.max() < 1000:
        return column.count > 1
    return bool(is_rounded and 15 <= middle <= 250 and np.quantile(numbers, 0.95) < 3 * middle and column.count > 10)


def _numbered_series(columns: Candidates) -> dict[str, list[Candidate]]:
    """By prefix, the columns that are numbered from 1 and named like weights."""
    found: dict[str, dict[int, Candidate]] = defaultdict(dict)
    for column in columns:
        if parts := re.fullmatch(r"(.*\D)([0-9]{1,5})", column.name):
            found[parts[1]][int(parts[2])] = column
    series = {
        prefix: [members[number] for number in sorted(members) if number]
        for prefix, members in found.items()
        if re.search(rf"{_WEIGHT}|rep|brr|jk|bs|boot", prefix.casefold())
        and set(members) - {0} == set(range(1, max(members) + 1))
        and max(members) >= _FEWEST_REPLICATES
    }
    columns.taken.update(column.name for members in series.values() for column in members)
    return series


def _replicates(series: dict[str, list[Candidate]], weight: Candidate, weights: Vector) -> list[Line]:
    positive, found = weights > 0, []
    for prefix, members in series.items():
        copies = np.array([np.full(len(weights), np.nan) if one.numbers is None else one.numbers for one in members])
        factors = copies[:, positive] / weights[positive]
        # A unit's replicates average its weight. Those of another weight, such as the household's, do not.
        if (gap := float(np.mean(np.abs(factors.mean(axis=0) - 1)))) < 0.25:
            found.append((gap, prefix, factors))
    if not found:
        reason = f"left out: they do not belong to {weight.name}"
        return [Line("replicate_weights", {"prefix": prefix, "scale": 1}, reason, used=False) for prefix in series]
    _, prefix, factors = min(found, key=lambda entry: entry[0])
    count = len(factors)
    # With the right scale, Σ scale × (factor - 1)² is 1 for a unit, under each of these methods.
    implied = 1 / max(float(np.median(((factors - 1) ** 2).sum(axis=0))), 1e-12)
    methods = {
        "half-samples or the bootstrap": 1 / count,
        "Fay's method with 0.3": 1 / (0.49 * count),
        "successive differences or Fay's method with 0.5": 4 / count,
    }
    if np.median(factors.max(axis=0)) > 1.6:
        methods["the paired jackknife"] = 1.0
    else:
        methods["the jackknife"] = (count - 1) / count
    method, scale = min(methods.items(), key=lambda entry: abs(np.log(entry[1] / implied)))
    if abs(np.log(scale / implied)) > np.log(_SCALE_TOLERANCE):
        reason = "left out: take `scale` from the file's documentation. Until then standard errors may be too small"
        return [Line("replicate_weights", {"prefix": prefix, "scale": float(f"{implied:.2g}")}, reason, used=False)]
    reason = f"{count} that vary as under {method}; check `scale` in the file's documentation"
    return [Line("replicate_weights", {"prefix": prefix, "scale": scale}, reason)]
