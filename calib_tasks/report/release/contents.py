"""What a release holds: its heading, a table for each estimate or question, and the method."""

from collections.abc import Iterable, Iterator

import numpy as np
import pandas as pd

from calib_tasks.errors import counted
from calib_tasks.estimation.table import flags
from calib_tasks.recipe import Recipe
from calib_tasks.recipe.estimates import Estimate
from calib_tasks.report.content import Report
from calib_tasks.report.formats import percent, whole
from calib_tasks.report.release.figures import Figure, Scale, figures_of
from calib_tasks.report.release.layouts import Layout
from calib_tasks.report.release.method import method_statement
from calib_tasks.report.release.model import Release, Table
from calib_tasks.report.release.wording import Wording, readable
from calib_tasks.store import Record
from calib_tasks.tables import loose_key

_CAUTIONS = {"preview": "Preview: not published", "awaiting_sign_off": "Draft: not approved for publication"}


def release_of(report: Report) -> Release:
    record = report.record
    wording = Wording(recipe := Recipe.model_validate(record.recipe), record.columns, record.variables)
    figures: dict[str, list[Figure]] = {}
    for figure in figures_of(_flagged(report.tables["estimates"], wording)):
        figures.setdefault(figure.name, []).append(figure)
    if "changes" in report.tables:
        _add_changes((figure for own in figures.values() for figure in own), report.tables["changes"])
    shown = [spec for spec in recipe.estimates if not _names_units(spec, recipe)]
    method = method_statement(record, wording)
    if withheld := len(recipe.estimates) - len(shown):
        method["Left out"] = f"{counted(withheld, 'estimate')} that would show respondents’ ids."
    return Release(
        recipe.tables.title or readable(recipe.name.replace("-", " ")),
        " · ".join(filter(None, [record.period, f"Version {report.version}" if report.version else None])),
        _CAUTIONS.get(report.outcome, report.caution),
        recipe.tables.note or "",
        _facts(record, wording),
        [table for spec in shown for table in _tables(spec, figures[spec.name], wording)],
        method,
    )


def _tables(spec: Estimate, figures: list[Figure], wording: Wording) -> Iterator[Table]:
    """A table for each question with categories, and one for all other variables of an estimate."""
    recipe, by_variable = wording.recipe, dict[str, list[Figure]]()
    for figure in figures:
        by_variable.setdefault(figure.variable, []).append(figure)
    rules = recipe.reliability.suppress_below, 1 - recipe.variance.confidence
    for variables in [[variable] for variable in by_variable] if spec.categorical else [list(by_variable)]:
        scales = {name: Scale.fitting(by_variable[name], wording.is_percent(spec, name), *rules) for name in variables}
        percents = all(scale.percent for scale in scales.values())
        table = wording.table(spec, variables, percents, figures[0].versus)
        Layout(spec, [figure for name in variables for figure in by_variable[name]], scales, wording).fill(table)
        table.notes = list(wording.notes(table, spec, percents))
        yield table


def _add_changes(figures: Iterable[Figure], changes: pd.DataFrame) -> None:
    """Those against a period that exists."""
    by_key, made = {figure.key: figure for figure in figures}, changes[changes["against"].notna()]
    for change, against in zip(figures_of(made), made["against"], strict=True):
        if change.key in by_key:
            by_key[change.key].changes[against] = change


def _names_units(spec: Estimate, recipe: Recipe) -> bool:
    columns = map(loose_key, (*spec.variables, *spec.by, *spec.banner))
    return recipe.sample.id is not None and loose_key(recipe.sample.id) in columns


def _flagged(estimates: pd.DataFrame, wording: Wording) -> pd.DataFrame:
    """The first release stored no flags."""
    if "unreliable" in estimates:
        return estimates
    percents = {
        spec.name: not spec.ratio and wording.is_percent(spec, spec.variables[0]) for spec in wording.recipe.estimates
    }
    figures = {column: estimates[column].to_numpy() for column in ("estimate", "lower", "upper", "n", "df")}
    shares, none = estimates["name"].map(percents).to_numpy(bool), np.zeros(len(estimates), bool)
    return estimates.assign(unreliable=flags(figures, shares, none, none, wording.recipe.reliability))


def _facts(record: Record, wording: Wording) -> dict[str, str]:
    facts = {"Period": record.period} if record.period else {}
    facts["Respondents"] = whole(record.diagnostics["statuses"]["respondent"]["units"])
    if record.response_rate is not None:
        facts["Response rate"] = percent(record.response_rate)
    return facts | {"Confidence level": wording.confidence}
