"""Each unit's response status."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from calib_tasks.errors import CalibError, counted
from calib_tasks.notices import WarningNotice
from calib_tasks.recipe.model import Response
from calib_tasks.statistics.arrays import Mask
from calib_tasks.survey.sample import Among, Sample
from calib_tasks.tables import match_codes

STATUSES = ("respondent", "nonrespondent", "ineligible", "unknown")
RESPONDENT, NONRESPONDENT, INELIGIBLE, UNKNOWN, WEIGHTLESS = range(5)
_UNLISTED = -1


@dataclass(frozen=True)
class Statuses:
    """`status` holds positions in STATUSES, or WEIGHTLESS for a unit of design weight 0, which needs none."""

    status: NDArray[np.int8]

    @cached_property
    def respondents(self) -> Among:
        return Among(self.status == RESPONDENT, "respondent")

    @cached_property
    def eligible(self) -> Among:
        return Among(self.status <= NONRESPONDENT, "eligible unit")

    @cached_property
    def weighted(self) -> Among:
        return Among(self.status != WEIGHTLESS, "unit")

    @property
    def all_responded(self) -> bool:
        """Among those known to be eligible."""
        return np.array_equal(self.respondents.units, self.eligible.units)


def read_statuses(sample: Sample, response: Response | None, weighted: Mask) -> Statuses:
    status = np.zeros(sample.size, np.int8) if response is None else _coded(sample, response, weighted)
    if not weighted.all():
        status[~weighted] = WEIGHTLESS
    return Statuses(status)


def _coded(sample: Sample, response: Response, weighted: Mask) -> NDArray[np.int8]:
    where, codes = f"{sample.name}, column {response.column!r}", sample.codes(response.column)
    listed = {code: number for number, name in enumerate(STATUSES) for code in getattr(response, name)}
    blank = listed.pop("", None)
    if blank is None:
        sample.codes(
            response.column,
            Among(weighted, "unit"),
            'Give each a status, or list "" under the status that a blank stands for.',
        )
    positions, notices = match_codes(list(listed), codes, where)
    sample.notices += notices
    by_code = np.full(len(codes.values), _UNLISTED, np.int8)
    for code, position in positions.items():
        if by_code[position] not in (_UNLISTED, listed[code]):
            raise CalibError(f"{where}: `response` lists the code {code!r} under two statuses, in two spellings.")
        by_code[position] = listed[code]
    if not weighted.all():
        by_code[np.setdiff1d(np.arange(len(by_code)), codes.index[weighted])] = WEIGHTLESS
    unlisted = np.flatnonzero(by_code == _UNLISTED).tolist()
    found = (f"{codes.shown(at)!r}: {counted(int((codes.index == at).sum()), 'unit')}" for at in unlisted)
    if RESPONDENT not in by_code and blank != RESPONDENT:
        problem = f"{where}: no unit has a respondent's code ({', '.join(map(repr, response.respondent))}). Not listed:"
        raise CalibError(problem, found, "List the codes of completed interviews under `response.respondent`.")
    if len(unlisted) == 1 and not response.given(*STATUSES[1:]):
        by_code[unlisted] = NONRESPONDENT
        if absent := [code for code in listed if code not in positions]:
            text = f"{where}: {codes.shown(unlisted[0])!r} was read as nonresponse, and no unit has {absent[0]!r}."
            sample.notices.append(WarningNotice("status-guessed", text))
    elif len(unlisted):
        advice = "List each under `respondent`, `nonrespondent`, `ineligible` or `unknown`."
        raise CalibError(f"{where} has {counted(len(unlisted), 'code')} that `response` does not list.", found, advice)
    return np.append(by_code, np.int8(blank or 0)).take(codes.index)
