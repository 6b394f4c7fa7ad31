"""Why a step has no solution. These hold positions; the stages put names to them."""

from dataclasses import dataclass

from calib_tasks.statistics.arrays import Index, Vector
from calib_tasks.statistics.feasibility import Reach


class Failure(Exception):
    """A step cannot be carried out on these weights."""


@dataclass
class NobodyLeft(Failure):
    """Classes, or a response model's columns, whose weight no unit can take over."""

    classes: Index
    of_scores: bool = False


@dataclass
class Separated(Failure):
    """Units to which a response model gives probability 0. Empty if the fit did not settle."""

    units: Index


@dataclass
class EmptyColumns(Failure):
    """Totals other than zero that no respondent contributes to."""

    columns: Index
    totals: Vector


@dataclass
class ZeroTotals(Failure):
    """Counts of zero for categories that have respondents."""

    columns: Index


@dataclass
class Contradiction(Failure):
    """Totals that differ from what the `others` imply for them."""

    columns: Index
    given: Vector
    implied: Vector
    others: Index


@dataclass
class Unreachable(Failure):
    """The solver did not meet the totals. `reach` can tell whether any weights would."""

    reach: Reach
    gap: Vector


@dataclass
class InstrumentCount(Failure):
    instruments: int
    totals: int


class UnrelatedInstruments(Failure):
    """Some combination of the calibration variables is uncorrelated with every instrument."""


@dataclass
class UnequalWithin(Failure):
    """Units whose incoming weight differs from that of another member of their household."""

    units: Index


@dataclass
class BoundsConflict(Failure):
    """Units that no weight fits: their bounds leave no room, or their incoming weight is negative."""

    units: Index


@dataclass
class MeanOutOfLimits(Failure):
    """Classes whose mean weight lies outside a trim's limits."""

    classes: Index
    means: Vector
    limits: tuple[float, float]
