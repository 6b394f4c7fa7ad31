"""Numbers and times as text. Every template has these as filters."""

import math
from datetime import UTC, datetime
from typing import TypeGuard

MISSING = "–"


def known(value: float | None) -> TypeGuard[float]:
    return value is not None and math.isfinite(value)


def decimals(value: float | None, digits: int) -> int:
    """The decimal places that show `digits` significant digits."""
    return max(0, digits - 1 - math.floor(math.log10(abs(value)))) if known(value) and value else 0


def number(value: float | None, places: int | None = None, sign: bool = False) -> str:
    """Four significant digits, and all of the whole part, unless `places` is given."""
    if not known(value):
        return MISSING
    places = decimals(value, 4) if places is None else places
    if value and (abs(value) >= 1e15 or places > 9):
        text = f"{abs(value):.3e}".replace("e-", "e−")
    else:
        text = f"{abs(value):,.{min(places, 9)}f}"
    if not text.strip("0."):
        return text
    return ("−" if value < 0 else "+" if sign else "") + text


def signed(value: float | None, places: int | None = None) -> str:
    return number(value, places, sign=True)


def whole(value: float | None) -> str:
    return number(value, 0)


def percent(share: float | None, places: int = 1, sign: bool = False) -> str:
    return number(100 * share, places, sign) + "%" if known(share) else MISSING


def compact(value: float) -> str:
    """For axes: 12.5k, 3M."""
    size, unit = next(((size, unit) for size, unit in _UNITS if 1 <= abs(value) / size < 1000), (1, ""))
    return f"{value / size + 0.0:.9g}{unit}".replace("-", "−")


_UNITS = ((1e3, "k"), (1e6, "M"), (1e9, "bn"), (1e12, "tn"))


def moment(time: datetime) -> str:
    return f"{time.astimezone(UTC):%Y-%m-%d %H:%M} UTC"


def clipped(text: str, length: int = 120) -> str:
    return text if len(text) <= length else text[: length - 1] + "…"


def printable(text: str) -> str:
    """XML has no way to write most control characters, and one of them would blank a whole image."""
    return "".join(character if character.isprintable() else " " for character in text)
