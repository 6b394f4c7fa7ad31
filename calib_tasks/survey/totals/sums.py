"""Whether the codes of a column divide the population, so that totals may be summed over it."""

import math
import re
from collections import defaultdict
from collections.abc import Collection, Iterator
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from calib_tasks import editions
from calib_tasks.errors import CalibError
from calib_tasks.notices import WarningNotice
from calib_tasks.recipe.terms import Term
from calib_tasks.survey.sample import Sample
from calib_tasks.survey.totals.given import Totals
from calib_tasks.survey.totals.margins import SUM_LABEL, Key, Margin
from calib_tasks.tables import loose_key, match_codes

_SUM_CODE = re.compile(rf"_?t|tot|_z|{SUM_LABEL.pattern}")
# Published figures are rounded one by one.
_ROUNDING = 1e-3
# The design weights bear out a sum that is this close to theirs, unless leaving out a code of some size comes closer.
_CLOSE = 0.03
_SOME_SIZE = 0.01
_CODES_SHOWN = 8
_MOST_CODES = 1000
_PERIODS = ("year", "period", "time", "time_period", "ref_date", "quarter", "jahr", "année")


@dataclass(frozen=True)
class Sums:
    """`named` are the terms' variables. `expected` is the population that the design weights stand for, if any."""

    totals: Totals
    sample: Sample
    named: Collection[str]
    expected: float | None

    def checked(self, margin: Margin) -> Margin:
        """Without the rows of a code that is the sum of the others, and with warnings of what else is doubtful."""
        if self.totals.frame is not None:
            return margin
        # A column of labels or figures beside the codes tells no rows apart, and is no column to sum over.
        unknown = [name for name in margin.term.factors if name not in self.named and not self.sample.has(name)]
        for name in sorted(unknown, key=lambda name: -len(margin.by(name))):
            if (
                len((rest := margin.summed_to(_without(margin.term, name))).cells) == len(margin.cells)
                and rest.term.factors
            ):
                margin = rest
        if self.sample.edition > editions.FIRST:
            for name in margin.term.factors:
                margin = self._without_sum_code(margin, name)
        for name in margin.term.factors:
            if name not in self.named:
                self.totals.notices += filter(None, [self._on_summing(margin, name)])
        return margin

    def on_weighted_cells(self) -> Iterator[WarningNotice]:
        """Their other columns may as well be a survey's answers, so only rows of sums and periods are doubted."""
        if (frame := self.totals.frame) is None or not frame.others:
            return
        table = replace(frame.sample.table, notices=[])
        cells = np.zeros(table.rows, np.intp)
        for codes in map(frame.sample.codes, self.named):
            cells = pd.factorize(cells * (len(codes.values) + 1) + codes.index + 1)[0]
        for name in frame.others:
            try:
                codes = table.codes(name)
            except CalibError:
                continue
            if not 1 < len(codes.values) <= _MOST_CODES:
                continue
            shown = [*map(codes.shown, range(len(codes.values))), ""]
            summed = pd.Series(frame.weights).groupby([cells, codes.index]).sum()
            margin = Margin(Term(("cell", "code")), defaultdict(float))
            for (cell, at), total in summed.to_dict().items():
                margin.cells[cell, shown[at]] += total
            found = _sum_code(margin, "code")
            if found and (found[1] > 2 or _SUM_CODE.fullmatch(loose_key(str(found[0])))):
                doubt = f"in which {found[0]!r} is the sum of the others"
            elif loose_key(name) in _PERIODS and not self._borne_out(margin, margin.by("code").values()):
                doubt = f"which has several periods ({_listed(shown[:-1])})"
            else:
                continue
            text = f"{self.totals.source}: rows were summed over {name!r}, {doubt}. Choose the rows with `where`."
            yield WarningNotice("totals-summed-over", text)

    def _strangers(self, margin: Margin, name: str) -> list[str] | None:
        """The codes that no unit has. None if the sample lacks the column."""
        codes = [code for code, total in margin.by(name).items() if isinstance(code, str) and total]
        if name in self.named or not self.sample.has(name):
            return codes if name in self.named else None
        matched = match_codes(codes, self.sample.codes(name), self.totals.source)[0]
        return [code for code in codes if code not in matched]

    def _without_sum_code(self, margin: Margin, name: str) -> Margin:
        """One sum may be chance. It takes several, or a telling code, or that the sample has all the other codes."""
        if (found := _sum_code(margin, name)) is None:
            return margin
        (code, groups), strangers = found, self._strangers(margin, name)
        telling = _SUM_CODE.fullmatch(loose_key(str(code))) or (strangers == [code] and name not in self.named)
        if (strangers is not None and code not in strangers) or not (
            telling or groups > 2 or (groups > 1 and name not in self.named)
        ):
            return margin
        self.totals.notices.append(
            f"{self.totals.source}: {name} = {code!r} is the sum of the others, and was skipped."
        )
        self.totals.with_sums.add(name)
        at = margin.term.factors.index(name)
        return replace(margin, cells={key: total for key, total in margin.cells.items() if key[at] != code})

    def _on_summing(self, margin: Margin, name: str) -> str | None:
        parts, strangers = margin.by(name), self._strangers(margin, name)
        start, codes = f"{self.totals.source}: totals were summed over {name!r}", list(map(str, parts))
        if strangers is None and (len(parts) == 1 or name in self.totals.with_sums):
            return None
        if len(parts) == 1 and _SUM_CODE.fullmatch(loose_key(codes[0])):
            return None
        if strangers is None:
            doubt = f"which the sample lacks ({_listed(codes)})"
        elif strangers:
            doubt = f"though no unit has {_listed(strangers)}"
        elif self._covers_sample(codes, name):
            return None
        else:
            doubt = "though some of the sample's codes have no row"
        if (found := _sum_code(margin, name)) is not None:
            doubt += f", and {found[0]!r} is the sum of the others"
        elif any(
            math.isclose(part, full, rel_tol=0.02) and margin.sum > 5 * full
            for part in parts.values()
            for full in (1, 100)
        ):
            doubt += ", and some seem to be percentages"
        elif self._borne_out(margin, parts.values()):
            return f"{start}, {doubt}. The design weights bear the sum out."
        advice = "If its codes overlap, repeat the population or lie outside the survey, choose the rows with `where`."
        return WarningNotice("totals-summed-over", f"{start}, {doubt}. {advice}")

    def _covers_sample(self, codes: list[str], name: str) -> bool:
        own = self.sample.codes(name)
        return len(set(match_codes(codes, own, self.totals.source)[0].values())) == len(own.values)

    def _borne_out(self, margin: Margin, parts: Collection[float]) -> bool:
        if self.expected is None or margin.term.numbers:
            return False
        gap = margin.sum - self.expected
        closer = any(abs(gap - part) < abs(gap) for part in parts if part > _SOME_SIZE * margin.sum)
        # Where one code would do as well, the others may be its margin of error or its rate.
        one_suffices = len(parts) > 1 and abs(max(parts) - self.expected) < _CLOSE * self.expected
        return abs(gap) < _CLOSE * self.expected and not closer and not one_suffices


def _sum_code(margin: Margin, name: str) -> tuple[int | str, int] | None:
    """The code whose total is half of all in every group of the other variables, and the number of those groups."""
    parts, at = margin.by(name), margin.term.factors.index(name)
    code = max(parts, key=lambda code: abs(parts[code]))
    if sum(map(bool, parts.values())) < 3 or not math.isclose(2 * parts[code], margin.sum, rel_tol=_ROUNDING):
        return None
    groups: dict[Key, float] = margin.summed_to(_without(margin.term, name)).cells
    own = {key[:at] + key[at + 1 :]: total for key, total in margin.cells.items() if key[at] == code}
    slack = _ROUNDING * abs(margin.sum) / len(groups)
    halves = all(
        math.isclose(2 * own.get(key, 0), whole, rel_tol=_ROUNDING, abs_tol=slack) for key, whole in groups.items()
    )
    return (code, sum(map(bool, groups.values()))) if halves else None


def _without(term: Term, name: str) -> Term:
    return Term(tuple(factor for factor in term.factors if factor != name), term.numbers)


def _listed(codes: list[str]) -> str:
    return ", ".join(map(repr, codes[:_CODES_SHOWN])) + ", …" * (len(codes) > _CODES_SHOWN)
