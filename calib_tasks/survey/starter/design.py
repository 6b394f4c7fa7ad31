"""Which columns are the id, the strata, the PSUs and the population sizes."""

import numpy as np

from calib_tasks.errors import counted
from calib_tasks.statistics.arrays import Index, Vector, crossing, one_of_each, sums
from calib_tasks.survey.starter.columns import Candidate, Candidates
from calib_tasks.survey.starter.text import Line, values
from calib_tasks.survey.starter.weights import weight_lines

_ID = (
    r"(case|resp|respondent|response|person|pers|unit|unique|record|row|sample|interview|psra|firm|p|u|uu)?"
    r"(id|idno|key)|id(case|resp|person)|seqn|seqno|person|respondent|firm|row|record|caseno|[rp]b030"
)
_HOUSEHOLD = r"(household|hh|address|dwelling|family)(id|no|number)?|hid|idhh|serial(no)?|db030"
_STRATA = r".*strat(um|a|ums|o)?(id|var|code|p)?\d*|sdmvstra|varstr|ststr|schicht|strate|[hm]?v02[23]"
_PSU = r".*psu(id|p|var|code)?\d*|secu|seclustr|upm|[hm]?v021|db060"
_CLUSTER = r"(sampl(e|ing)|v)?cluster(id|no|number|code)?|ea(id|code)?|grappe"
_SIZE = r"fpc\d?|n|npop|popsize|population(size)?|stratumsize|nh"
_FEWEST_CLUSTERS = 10
_LARGEST_MEAN_HOUSEHOLD = 10
_FEWEST_UNNAMED_IDS = 30
_AGREEMENT = 0.01

Groups = tuple[Index, int]


def id_line(columns: Candidates) -> Line:
    """A name that says more comes first."""
    named = columns.take(_ID, r"\b(unique|respondent|case) (id|identifier|number)\b|^id$|sequence number")
    others = [column for column in columns.named(r".*(id|key)") if column.count == columns.table.rows]
    # Where no name tells, the first column does if it numbers or names the rows.
    first = [column for column in list(columns)[:1] if column.count >= _FEWEST_UNNAMED_IDS and not column.has_fractions]
    first = [column for column in first if not column.is_named(r".*(weight|wgt|wt)")]
    for column in (*named, *others, *columns.named(_HOUSEHOLD), *first):
        if column.is_complete and column.table.ids(column.name).is_unique:
            columns.taken.add(column.name)
            return Line("id", column.name)
    if named:
        return Line("id", named[0].name, "left out: it is blank or repeated in some rows", used=False)
    return Line("id", "id", "none was found, so units go by their rows", used=False)


def design_lines(columns: Candidates, is_adjusted: bool) -> tuple[list[Line], Index]:
    """Also each unit's PSU."""
    lines, weights = weight_lines(columns, is_adjusted)
    sizes = [column for column in columns.named(_SIZE) if column.key != "n" or column.name == "N"]
    if "replicate_weights" in values(lines):
        columns.take(f"{_STRATA}|{_PSU}|{_HOUSEHOLD}")
        return lines, np.arange(columns.table.rows)
    strata_line, strata = _strata(columns, sizes, weights)
    clusters_line, psus = _clusters(columns, strata)
    lines += [strata_line, clusters_line]
    drawn = sums(strata[0][one_of_each(*psus)], None, strata[1])
    for size in sizes[:1]:
        lines.append(_size_line(size, strata[0], drawn[strata[0]], weights))
    columns.taken.update(column.name for column in sizes)
    if (lonely := int((drawn == 1).sum())) and strata[1] > 1:
        reason = f"{counted(lonely, 'stratum has', 'strata have')} one PSU; this errs towards larger standard errors"
        lines.append(Line("lonely", "adjust", reason))
    return lines, psus[0]


def _strata(columns: Candidates, sizes: list[Candidate], weights: Vector | None) -> tuple[Line, Groups]:
    rows, whole = columns.table.rows, (np.zeros(columns.table.rows, np.intp), 1)
    named = columns.take(_STRATA, r"\b(sampling|variance|design|pseudo).?(unit )?(pseudo.)?strat(um|a)\b")
    for column in named:
        if column.is_complete and 1 < column.count <= rows / 2:
            return Line("strata", column.name, f"{column.count:,} strata"), _groups(column)
    # Whatever it is called, a column holds the strata if each weight is its group's population over its sample.
    for size in (size for size in sizes if size.count > 1 and size.numbers is not None and weights is not None):
        for column in columns.named(".*"):
            if column is not size and column.is_complete and column.count == size.count and column.is_categorical:
                index = column.codes.index
                if _size_line(size, index, sums(index, None, column.count)[index], weights).used:
                    reason = f"{column.count} strata, by which the weights follow from {size.name}"
                    return Line("strata", column.name, reason), _groups(column)
    if named:
        reason = "it has blanks" if not named[0].is_complete else f"it makes {counted(named[0].count, 'group')}"
        return Line("strata", named[0].name, f"left out: {reason}", used=False), whole
    levels, level = np.unique(whole[0] if weights is None else weights, return_inverse=True)
    for column in columns.named(".*") if len(levels) > 1 else ():
        if column.count == len(levels) and column.is_categorical and column.is_constant_within(level):
            return Line("strata", column.name, "may be the strata, since each has its own weight", used=False), whole
    return Line("strata", "stratum", "none were found", used=False), whole


def _clusters(columns: Candidates, strata: Groups) -> tuple[Line, Groups]:
    """A `cluster` may be a market segment, and households are the PSUs only if nothing larger is named."""
    rows, doubted = columns.table.rows, []
    for named, fewest in (
        (columns.take(_PSU, r"primary sampling unit|\bpsu\b"), 2),
        (columns.take(_CLUSTER), _FEWEST_CLUSTERS),
        (columns.take(_HOUSEHOLD, r"household (id|identifier|number|serial)"), rows / _LARGEST_MEAN_HOUSEHOLD),
    ):
        for column in named:
            if not column.is_complete:
                doubted.append((column.name, "it has blanks"))
                continue
            psus = crossing([strata, _groups(column)], np.ones(rows, bool))
            if psus[1] >= max(fewest, 1.5 * strata[1]):
                return Line("clusters", [column.name], f"{psus[1]:,} PSUs"), psus
            doubted.append((column.name, f"it makes only {counted(psus[1], 'group')}"))
    name, reason = (doubted[0][0], f"left out: {doubted[0][1]}") if doubted else ("psu", "none were found")
    reason += ". If units were drawn in clusters, standard errors are too small without them"
    return Line("clusters", [name], reason, used=False), (np.arange(rows), rows)


def _size_line(size: Candidate, strata: Index, drawn: Vector, weights: Vector | None) -> Line:
    """Only the weights can show what a size counts, and a wrong one would shrink the standard errors."""
    numbers = size.numbers
    if numbers is None or not (numbers > 0).all():
        return Line("population_size", [size.name], "left out: it is not positive throughout", used=False)
    key, implied = ("sampling_fraction", 1 / numbers) if numbers.max() <= 1 else ("population_size", numbers / drawn)
    if weights is not None and size.is_constant_within(strata) and np.allclose(implied, weights, rtol=_AGREEMENT):
        return Line(key, [size.name], "agrees with the weights", used=bool((implied >= 1).all()))
    return Line(key, [size.name], "left out: no weights bear it out under these strata and clusters", used=False)


def _groups(column: Candidate) -> Groups:
    return column.codes.index, len(column.codes.values)
