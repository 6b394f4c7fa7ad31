"""Dates written as text, brought to one spelling in which they sort."""

import re

_MONTHS = "january february march april may june july august september october november december".split()  # noqa: SIM905
_TIME = r"(?:,?[ T](?P<hour>\d{1,2})(?P<rest>:\d\d(?::\d\d(?:\.\d+)?)?) ?(?P<half>[AP]M)?(?P<zone>Z|[-+]\d\d:?\d\d)?)?"
_FORMS = [
    re.compile(form + _TIME, re.IGNORECASE)
    for form in (
        r"(?P<year>\d{4})(?P<mark>[-/.])(?P<month>\d{1,2})(?P=mark)(?P<day>\d{1,2})",
        r"(?P<year>\d{4})[-/M](?P<month>\d{1,2})",
        r"(?:(?P<day>\d{1,2})\.?[- ]?)?(?P<month>[a-z]{3,9})\.?[- ]?(?P<year>\d{4})",
        r"(?P<month>[a-z]{3,9})\.? (?P<day>\d{1,2}),? (?P<year>\d{4})",
    )
]
_PERIOD = re.compile(r"(\d{4})[- ]?([QWHS])(\d{1,2})", re.IGNORECASE)
_UNCLEAR = re.compile(r"(\d{1,2}[./-]){1,2}\d{4}\b.*|\d{1,2}([/-])\d{1,2}\2\d\d\b.*|\d{1,2}\.? ?[^\W\d]{3,}\.? ?\d{4}")


def sortable_date(text: str) -> str | None:
    """`2024-03-01 09:00:00` for `2024/3/1 9:00`. None for what is no date, or could be two, as 03/01/2024 could."""
    if period := _PERIOD.fullmatch(text := text.strip()):
        return f"{period[1]}-{period[2].upper()}{int(period[3]):02}"
    found = next(filter(None, (form.fullmatch(text) for form in _FORMS)), None)
    if found is None:
        return None
    parts = found.groupdict()
    named = (number for number, name in enumerate(_MONTHS, 1) if name.startswith(parts["month"].lower()))
    if not 1 <= (month := int(parts["month"]) if parts["month"].isdecimal() else next(named, 0)) <= len(_MONTHS):
        return None
    date = f"{parts['year']}-{month:02}" + (f"-{int(parts['day']):02}" if parts.get("day") else "")
    if parts["hour"] is None:
        return date
    hour = int(parts["hour"]) % 12 + 12 * (parts["half"].upper() == "PM") if parts["half"] else int(parts["hour"])
    return f"{date} {hour:02}{parts['rest']}{':00' * (len(parts['rest']) == 3)}".removesuffix(" 00:00:00")


def looks_like_a_date(text: str) -> bool:
    return bool(sortable_date(text) or _UNCLEAR.fullmatch(text.strip()))
