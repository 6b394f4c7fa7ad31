"""Printing, for a person or as JSON. Users' labels are never read as markup."""

import json
import math
import os
import shutil
import sys
from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, TextIO

from calib_tasks.errors import CalibError, counted
from calib_tasks.notices import WarningNotice, warnings_in

if TYPE_CHECKING:
    import pandas as pd

    from calib_tasks.store import DraftEntry, Event, Ledger, Record, Warned

ROWS_SHOWN = 60


class Output:
    def __init__(self, as_json: bool, stdout: TextIO) -> None:
        from rich.console import Console

        self.as_json, self._stdout = as_json, stdout
        stream = sys.stderr if as_json else stdout
        for opened in (stdout, sys.stderr):
            getattr(opened, "reconfigure", dict)(errors="backslashreplace")
        width = shutil.get_terminal_size().columns if stream.isatty() else 250
        self._console = Console(file=stream, markup=False, highlight=False, emoji=False, width=width)

    def say(self, text: str = "", style: str | None = None) -> None:
        self._print(printable(text), style=style, soft_wrap=True)

    def _print(self, content: Any, **options: Any) -> None:
        """A reader that leaves early, as `head` does, must not end the command before it has exported."""
        with self._console.capture() as captured:
            self._console.print(content, **options)
        stream = self._console.file
        try:
            stream.write(captured.get())
            stream.flush()
        except BrokenPipeError:
            os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())

    def notices(self, notices: Iterable[str]) -> None:
        notices = list(notices)
        self.warnings(warnings_in(notices))
        for notice in notices:
            if not isinstance(notice, WarningNotice):
                self.say(f"Note: {notice}")

    def warnings(self, warnings: "Iterable[WarningNotice | Warned]") -> None:
        for warning in warnings:
            self.say(f"Warning [{warning.code}]: {warning.text}", "yellow")

    def routine(self, notices: Sequence[str], in_full: bool) -> None:
        """In one line, so that they do not bury the warnings."""
        if len(notices) > 1 and not in_full:
            self.say(f"{len(notices):,} routine notices; --notices lists them.")
        else:
            self.notices(map(str.__str__, notices))

    def document(self, content: Any) -> None:
        """The one JSON document, if --json was given."""
        if self.as_json:
            self._stdout.write(json.dumps(_plain(content), indent=2, allow_nan=False, default=str) + "\n")

    def table(self, rows: Sequence[Mapping[str, Any]], limit: int | None = ROWS_SHOWN) -> None:
        """Left out under --json, whose document has the rows."""
        from rich.cells import cell_len

        if self.as_json or not rows:
            return
        shown, titles = rows[:limit], list(map(printable, rows[0]))
        numeric = [all(isinstance(row.get(name), int | float | None) for row in shown) for name in rows[0]]
        texts = [[cell(row.get(name)) for name in rows[0]] for row in shown]
        widths = [max(map(cell_len, column)) for column in zip(titles, *texts, strict=True)]

        def line(cells: list[str]) -> str:
            gaps = (" " * (width - cell_len(text)) for width, text in zip(widths, cells, strict=True))
            padded = (
                gap + text if right else text + gap for gap, text, right in zip(gaps, cells, numeric, strict=True)
            )
            return f" {'   '.join(padded)}".rstrip()

        width, body = sum(widths) + 3 * (len(widths) - 1), "\n".join(map(line, texts))
        if width + 2 <= self._console.width and body.count("\n") < len(texts):
            # rich takes a millisecond a row, and is needed only to wrap.
            self.say(f"\n{line(titles)}", "bold")
            self.say(f" {('-' if self._console.options.ascii_only else '─') * width}\n{body}\n")
        else:
            self._wrapped_table(titles, numeric, texts)
        self._more(len(rows) - len(shown))

    def _more(self, rows: int) -> None:
        if rows > 0 and not self.as_json:
            self.say(f"… and {rows:,} more rows; --json has them all.")

    def _wrapped_table(self, titles: list[str], numeric: list[bool], texts: list[list[str]]) -> None:
        from rich import box
        from rich.table import Table

        table = Table(box=box.SIMPLE_HEAD, pad_edge=False)
        for title, right in zip(titles, numeric, strict=True):
            table.add_column(title, justify="right" if right else "left", no_wrap=right, overflow="fold")
        for cells in texts:
            table.add_row(*cells)
        needed = self._console.measure(table, options=self._console.options.update_width(sys.maxsize))
        if needed.minimum > self._console.width:
            # Squeezed to fit, numbers would lose their last digits without a mark.
            table.width = needed.maximum
        self._print(table, crop=False)

    def weighting(self, manifest: "Record") -> None:
        found, rate = manifest.diagnostics, manifest.response_rate
        response = f"{found['statuses']['respondent']['units']:,} respondents, response rate {rate or 0:.1%}, "
        self.warnings(manifest.open_warnings)
        self.say(
            f"{found['units']:,} units, {'' if rate is None else response}"
            f"design effect of the weights {cell(found['design_effect'])}"
        )
        for step in manifest.steps:
            self.step(step, f"factors {cell(step['factor_min'])} to {cell(step['factor_max'])}")

    def draft(self, entry: "DraftEntry", report: str) -> None:
        """What a reviewer must not miss."""
        variables = "".join(f", {key}={value}" for key, value in entry.variables.items())
        made = f"made {entry.created:%Y-%m-%d %H:%M:%S} UTC by {entry.run.user}{variables}"
        self.say(f"{entry.title} draft {entry.id}, {made}", "bold")
        self.warnings(entry.open_warnings)
        for check in entry.gates:
            if check["outcome"] != "passed":
                self.say(f"Warning from the {check['gate']} gate: {check['name']}: {check['observed']}", "yellow")
        self.say(f"The draft's report: {report}")

    def event(self, event: "Event") -> None:
        """A withdrawal or an erasure."""
        counts = {"failed attempt": len(event.attempts), "draft": len(event.drafts)}
        what = [f"version {version}" for version in event.versions]
        what += [counted(count, noun) for noun, count in counts.items() if count]
        when = f"{event.created:%Y-%m-%d %H:%M:%S} UTC by {event.run.user}"
        done = "Withdrawn" if event.action == "withdrawn" else "Microdata erased"
        self.say(f"{done} {when} ({', '.join(what)}): {event.reason}", "yellow")

    def step(self, step: Mapping[str, Any], detail: str) -> None:
        self.say(f"  {step['step']}. {step['kind']} ({step['method']}): {step['terms']}; {detail}")

    def estimates(self, estimates: "pd.DataFrame") -> None:
        from calib_tasks.estimation.titles import first_of_each, titled

        figures: tuple[str, ...] = ("estimate", "se", "lower", "upper", "cv", "deff", "n")
        figures += ("p_value",) * ("p_value" in estimates)
        if "unreliable" in estimates and estimates["unreliable"].notna().any():
            figures += ("unreliable",)
        # So that one question's banner does not crowd out the other questions.
        named = titled(estimates)
        self.table(
            [
                {"name": row["name"], "domain": domain(row), **{key: row[key] for key in figures}}
                for row in records(named.iloc[first_of_each(named, ROWS_SHOWN)])
            ]
        )
        self._more(len(named) - ROWS_SHOWN)

    def changes(self, table: "pd.DataFrame | None") -> None:
        """A version's changes, or any combination."""
        if table is None:
            return
        from calib_tasks.estimation.titles import titled

        rows = [row for row in records(titled(table)) if row.get("against", "") is not None]
        columns = ("against", "estimate", "se", "lower", "upper", "p_value", "correlation")
        titles = {key: key for key in columns if key in table} | ({"estimate": "change"} if "against" in table else {})
        self.table([{"name": r["name"], "domain": domain(r)} | {titles[key]: r[key] for key in titles} for r in rows])
        if len(rows) < len(table):
            lags = ", ".join(map(str, table["lag"][table["against"].isna()].unique()))
            self.say(f"No period lies {lags} back, so those changes are blank.")

    def stale(self, version: int, reasons: Sequence[str]) -> None:
        if reasons:
            self.say(f"Version {version} is stale: {'; '.join(reasons)}. Run its period again.", "yellow")

    def stale_periods(self, ledger: "Ledger") -> None:
        for manifest in ledger.periods.current.values():
            self.stale(manifest.version, ledger.staleness(manifest))

    def refusal(self, error: CalibError) -> None:
        sys.stderr.write(printable(error.details) + "\n")
        if error.report:
            whose = "The draft's" if hasattr(error, "draft") else "Nothing was published. The attempt's"
            sys.stderr.write(f"{whose} report: {error.report}\n")
        self.document({"error": error.details, "exit_status": error.exit_status, "report": error.report})


def records(table: "pd.DataFrame") -> list[dict[str, Any]]:
    return _plain(table.astype(object).where(table.notna(), None).to_dict("records"))


def domain(row: Mapping[str, Any]) -> str:
    parts = [f"{key[3:]}={value}" for key, value in row.items() if key.startswith("by_") and value is not None]
    if row.get("versus") is not None:
        parts[-1] += f" less {row['versus']}"
    if row.get("category") is not None:
        parts.append(f"{'p' if row.get('statistic') == 'quantile' else row['variable']}={row['category']}")
    return ", ".join(parts)


def cell(value: Any) -> str:
    if isinstance(value, float):
        return "" if math.isnan(value) else f"{value:,.0f}" if 1000 <= abs(value) < 1e15 else f"{value:.4g}"
    return "" if value is None else f"{value:,}" if type(value) is int else printable(str(value))


def printable(text: str) -> str:
    """Without the control characters by which a label could command a terminal."""
    return "".join(character if character.isprintable() or character == "\n" else " " for character in text)


def _plain(content: Any) -> Any:
    if isinstance(content, Mapping):
        return {str(key): _plain(value) for key, value in content.items()}
    if isinstance(content, list | tuple):
        return [_plain(value) for value in content]
    return None if isinstance(content, float) and not math.isfinite(content) else content
