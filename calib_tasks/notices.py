"""Warnings: the notices that may mean a wrong figure. docs/warnings.md tells what to do about each."""

from collections.abc import Collection, Iterable
from typing import Any, Self

# A code is public and stays. Its meaning quotes no data, so Prefect's server may be told it.
CODES = {
    "decimal-guessed": "A decimal mark was chosen on weak evidence",
    "table-layout": "A file's header, notes or tables may have been misread",
    "row-of-sums": "A row that may hold sums was read as a unit",
    "missing-as-code": "A word for missing was read as a category",
    "code-in-quantity": "A code that may mean missing was read as a quantity",
    "unknown-code": "The recipe names a code that no row has",
    "labels-differ": "Codes were matched although their value labels differ",
    "order-guessed": "Codes or dates were compared in an order that may not be the one meant",
    "division-by-zero": "An expression gave no value for some rows",
    "where-thins-strata": "A file's `where` leaves out part of a stratum",
    "spelt-two-ways": "A stratum, cluster or household may be spelt in two ways",
    "weights-like-probabilities": "The design weights look like probabilities",
    "clusters-order": "The clusters seem to be listed innermost first",
    "population-size-disagrees": "The design weights disagree with the finite population correction",
    "certainty-undeclared": "Units taken with certainty count as sampled",
    "status-guessed": "A status that the recipe does not list was read as nonresponse",
    "totals-summed-over": "Totals were summed over a column that may not divide the population",
    "totals-column-guessed": "The column of totals was chosen on weak evidence",
    "totals-left-out": "Rows of totals were left out for lack of a figure or a label",
    "totals-in-thousands": "The table gives its figures in thousands or millions",
    "shares-within-groups": "Percentages within groups were read as counts",
    "totals-rescaled": "A margin was scaled by more than rounding explains",
    "totals-far-from-weights": "The totals count a population far from the one that the design weights stand for",
    "frame-unweighted": "A population file that has weights was counted row by row",
    "totals-include-ineligible": "The totals seem to count ineligible units",
    "totals-missed": "The final weights miss totals",
    "blank-may-mean-no": "Blanks were left out of a question that has one answer only",
    "nonresponse-unadjusted": "No step adjusts for nonresponse",
    "extreme-weights": "Some weights are negative, next to nothing or very large",
    "weak-instruments": "The instruments are weak",
    "small-sample": "The sample is small for its weighting, so intervals are too short",
    "ids-reused": "Samples were linked by ids or codes that may stand for different units",
    "periods-irregular": "A period may be missing, out of order, or made from another's sample",
    "variance-understated": "Standard errors are too small",
    "variance-unreliable": "Some standard errors or intervals cannot be trusted",
}


class WarningNotice(str):
    """A notice with a stable `code`. It is its own `text`, so it travels with the other notices."""

    code: str

    def __new__(cls, code: str, text: str) -> Self:
        notice = super().__new__(cls, text)
        notice.code = code
        return notice

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.code, self.text)

    @property
    def text(self) -> str:
        return str.__str__(self)


def warnings_in(notices: Iterable[str], accepted: Collection[str] = ()) -> list[WarningNotice]:
    return [notice for notice in notices if isinstance(notice, WarningNotice) and notice.code not in accepted]


def reworded(notice: str, text: str) -> str:
    """A warning keeps its code."""
    return WarningNotice(notice.code, text) if isinstance(notice, WarningNotice) else text
