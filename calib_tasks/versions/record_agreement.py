"""Whether a manifest's steps, diagnostics and gates are what a new run gives. A later release may add to them."""

import re
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from calib_tasks.store.encoding import plain
from calib_tasks.versions.agreement import TOLERANCE, Comparison

# The path that a solver took to its answer may differ between machines.
_INCIDENTAL = ("iterations",)
_NUMBER = re.compile(r"\d(?:[\d,]*\d)?(?:\.\d+)?(?:e[+-]?\d+)?")

Gap = tuple[str, float]


def compare_values(what: str, stored: Any, found: Any) -> Comparison:
    """Counts and texts exactly; other numbers against their own size, or 1 if that is larger."""
    return _judged(what, list(_gaps(what, stored, plain(found))))


def compare_gates(
    stored: Sequence[Mapping[str, Any]], found: Sequence[Mapping[str, Any]], declared: Mapping[str, Any], reworded: bool
) -> Comparison:
    """`declared` is the recipe's `gates`. With `reworded`, findings in other words are passed over."""
    gaps: list[Gap] = []
    unpaired = plain(list(found))
    for check in stored:
        title = f"the check {check['name']!r}"
        twin = next((new for new in unpaired if (new["gate"], new["name"]) == (check["gate"], check["name"])), None)
        if twin is None:
            gaps.append((title, float("inf")))
            continue
        unpaired.remove(twin)
        gaps += _gaps(f"the outcome of {title}", check["outcome"], twin["outcome"])
        before, after = _read(check["observed"]), _read(twin["observed"])
        if not reworded or before[0] == after[0]:
            gaps.append((f"the finding of {title}", max(gap for _, gap in _gaps("", before, after))))
    lacking = (check for check in unpaired if check["name"] in declared or check["outcome"] == "failed")
    return _judged("gates", gaps + [(f"the check {check['name']!r}", float("inf")) for check in lacking])


def _read(text: str) -> list[Any]:
    """Its words, and its numbers."""
    return [_NUMBER.sub("#", text), [float(number.replace(",", "")) for number in _NUMBER.findall(text)]]


def _gaps(path: str, stored: Any, found: Any) -> Iterator[Gap]:
    if isinstance(stored, dict) and isinstance(found, dict):
        for key in stored:
            if key not in _INCIDENTAL:
                yield from _gaps(f"{path}.{key}", stored[key], found.get(key))
    elif isinstance(stored, list) and isinstance(found, list) and len(stored) == len(found):
        for number, pair in enumerate(zip(stored, found, strict=True), 1):
            yield from _gaps(f"{path}[{number}]", *pair)
    elif isinstance(found, float) and isinstance(stored, int | float):
        yield path, abs(stored - found) / max(abs(found), 1)
    else:
        yield path, 0.0 if stored == found else float("inf")


def _judged(what: str, gaps: list[Gap]) -> Comparison:
    largest = max((gap for _, gap in gaps), default=0.0)
    beyond = [path for path, gap in gaps if gap > TOLERANCE]
    problem = f"{len(beyond):,} of {len(gaps):,} differ, first {beyond[0]}" if beyond else ""
    return Comparison(what, len(gaps), None if largest == float("inf") else largest, problem)
