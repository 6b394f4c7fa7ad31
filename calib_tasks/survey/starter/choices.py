"""One of a table's several years, places or measures."""

import re
from dataclasses import dataclass, field

from calib_tasks.survey.starter.columns import Candidates
from calib_tasks.survey.starter.matching import is_sum
from calib_tasks.tables import loose_key
from calib_tasks.tables.numerals import looks_numeric

_PERIOD = re.compile(r"(?i)(?:(\d\d)\.(\d\d)\.)?((?:19|20)\d\d)(?:[- ]?[qm]?(\d\d?))?(?:-(\d\d))?")
_OPTIONS_SHOWN = 12
OWN_SUM = "the table's own sum"


@dataclass
class Choices:
    """`made` tells of those that rest on a rule. `open` has the options of each variable that the user must fill."""

    sample: Candidates
    made: list[str] = field(default_factory=list)
    open: dict[str, list[str]] = field(default_factory=dict)

    def settled(self, options: list[str], twins: list[list[str]] | None = None) -> tuple[str, str] | None:
        """The option and the reason for it. `twins` has other spellings of the options, in their order."""
        spelt = {option: texts for option, *texts in zip(options, options, *(twins or ()), strict=True)}
        held = {loose_key(own.categories[0]): own.name for own in self.sample if own.count == 1 and own.is_complete}
        if not are_periods(options):  # Any column may hold a 1 or a yes.
            held = {key: name for key, name in held.items() if not looks_numeric(key) and key not in ("yes", "no")}
        named = {option: held[key] for option, texts in spelt.items() for key in map(loose_key, texts) if key in held}
        if len(named) == 1:
            return next((option, f"as in the sample's {name}") for option, name in named.items())
        if len(sums := [option for option, texts in spelt.items() if any(map(is_sum, texts))]) == 1:
            return sums[0], OWN_SUM
        if are_periods(options):
            latest = max(options, key=_date)
            self.made.append(
                f"The totals are those of {latest}, the latest of {listed(options)}. Is that the survey's?"
            )
            return latest, f"the latest of {len(options)} periods"
        return None

    def chosen(self, name: str, options: list[str], twins: list[list[str]] | None = None) -> tuple[str, str]:
        """Where nothing settles it, a variable stands in its place."""
        if found := self.settled(options, twins):
            return found
        variable = re.sub(r"[^a-z0-9]+", "_", name.lower()).strip("_")
        variable = variable if variable.isidentifier() else f"column_{variable}"
        self.open[variable] = options
        return f"{{{variable}}}", f"choose from {listed(options)}"


def are_periods(codes: list[str]) -> bool:
    return all(map(_PERIOD.fullmatch, codes))


def listed(options: list[str]) -> str:
    return ", ".join(options[:_OPTIONS_SHOWN]) + ", …" * (len(options) > _OPTIONS_SHOWN)


def _date(code: str) -> tuple[int, ...]:
    found = _PERIOD.fullmatch(code)
    assert found is not None
    return tuple(int(found[group] or 0) for group in (3, 2, 1, 4, 5))
