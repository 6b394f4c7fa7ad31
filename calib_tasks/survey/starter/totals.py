"""What a file of totals holds: tidy tables, a frame or a reference survey, or an office's tables as published."""

from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache
from typing import Any

from calib_tasks.errors import CalibError
from calib_tasks.recipe.files import File
from calib_tasks.survey.inputs import Inputs
from calib_tasks.survey.starter.blocks import Block, blocks_in
from calib_tasks.survey.starter.choices import Choices, listed
from calib_tasks.survey.starter.columns import Candidates
from calib_tasks.survey.starter.matching import matching
from calib_tasks.survey.starter.reading import Reading
from calib_tasks.survey.starter.text import Line, values
from calib_tasks.survey.starter.weights import weight_lines
from calib_tasks.survey.totals.figures import FIGURES
from calib_tasks.tables import Table
from calib_tasks.tables.formats.grid import read_grids


@dataclass
class Source:
    """`key` is `totals` or `population`."""

    key: str
    readings: list[Reading]
    is_frame: bool = False

    @property
    def choices(self) -> Choices:
        return self.readings[0].choices

    @property
    def variables(self) -> list[str]:
        return list(dict.fromkeys(name for reading in self.readings for name in reading.variables))

    @property
    def passed_over(self) -> set[str]:
        return {name for reading in self.readings for name in reading.passed_over} - set(self.variables)

    @property
    def prepared(self) -> list[Line]:
        return list({line.key: line for reading in self.readings for line in reading.prepared}.values())

    @property
    def files(self) -> Any:
        files = [values(reading.lines) for reading in self.readings]
        return files if len(files) > 1 else files[0]

    def line(self, path: str) -> Line:
        first, *others = (replace(reading, keys=reading.keys | {"path": path}).lines for reading in self.readings)
        if others:
            return Line(self.key, [Line(None, lines) for lines in (first, *others)])
        return Line(self.key, first if len(first) > 1 else path)


def source_of(path: str, inputs: Inputs, sample: Candidates) -> Source:
    headers = [*(column.name for column in sample), *FIGURES, "variable", "category"]
    headers += [code for column in sample if column.is_categorical for code in column.categories]

    @cache
    def blocks() -> list[Block]:
        grids = read_grids(inputs.name(path), inputs.content(File(path=path)))
        return [block for sheet, grid in grids.items() for block in blocks_in(sheet * (len(grids) > 1), grid)]

    try:
        tables = inputs.totals(File(path=path), headers)
    except CalibError:
        if source := _published(path, blocks(), inputs, sample):
            return source
        raise
    is_tidy = any(_is_tidy(Candidates(table), sample, blocks) for table in tables)
    return (None if is_tidy else _published(path, blocks(), inputs, sample)) or _tidy(path, tables, sample)


def as_it_is(path: str, sample: Candidates) -> Source:
    return Source("totals", [Reading(sample, Choices(sample), {"path": path})])


def _is_tidy(theirs: Candidates, sample: Candidates, blocks: Callable[[], list[Block]]) -> bool:
    """It has a column that is named as totals or weights are, or else units with some of the sample's columns."""
    trial = Reading(sample, Choices(sample), {})
    if trial.across(theirs):
        return False
    if figures := trial.named_figures(theirs):
        # A caption such as `gender, Total` may have been taken for the header.
        return not blocks() or any(figures[0].name.strip() in block.header for block in blocks())
    is_frame = theirs.table.rows >= sample.table.rows and any(
        sample.get(column.name) or any(matching(column.categories, own) for own in sample)
        for column in theirs
        if column.is_categorical
    )
    return is_frame or bool(values(weight_lines(theirs, False)[0]))


def _tidy(path: str, tables: list[Table], sample: Candidates) -> Source:
    source = as_it_is(path, sample)
    (reading,) = source.readings
    for theirs in map(Candidates, tables):
        if not (figures := reading.across(theirs) or reading.named_figures(theirs)):
            design = values(weight_lines(theirs, False)[0])
            if design or theirs.table.rows >= sample.table.rows:
                source.key, source.is_frame = "population", not design
            if design:
                reading.keys |= design if design.keys() == {"weight"} else {"design": design}
        reading.labels(theirs, figures, is_frame=source.is_frame)
    return source


def _published(path: str, blocks: list[Block], inputs: Inputs, sample: Candidates) -> Source | None:
    choices = Choices(sample)
    alike: dict[frozenset[str], list[tuple[Block, Reading]]] = defaultdict(list)
    for block in blocks:
        keys = {"path": path} | ({"sheet": block.sheet} if block.sheet else {}) | {"rows": [block.first, block.last]}
        try:
            (table,) = inputs.totals(File.model_validate(keys), block.names)
        except (CalibError, ValueError):
            continue  # Notes with numbers in them, or tables side by side.
        reading, theirs = Reading(sample, choices, keys), Candidates(table)
        if figures := reading.across(theirs) or reading.chosen_figures(theirs):
            reading.labels(theirs, figures)
            alike[frozenset(reading.variables)].append((block, reading))
    readings = [reading for names, tables in alike.items() if names for reading in _apart(tables, choices)]
    if alike and not readings:
        raise CalibError(
            f"{path} has no variable that the sample has too.",
            [f"its columns: {listed(block.names)}" for block, _ in alike[frozenset()][:1]],
            "Rename or recode them under the totals' `columns`.",
        )
    return Source("totals", readings) if readings else None


def _apart(tables: list[tuple[Block, Reading]], choices: Choices) -> list[Reading]:
    """Of tables with the same variables, those for a category each; or else the one that their captions point to."""
    headed = [(block, reading) for block, reading in tables if sum(map(reading.caption, block.captions))]
    categories: dict[str, list[tuple[Block, Reading]]] = defaultdict(list)
    for block, reading in headed or tables:
        categories[str(reading.headed)].append((block, reading))
    return [_one_of(rivals, choices) for rivals in categories.values()]


def _one_of(rivals: list[tuple[Block, Reading]], choices: Choices) -> Reading:
    common = set.intersection(*(set(block.captions) for block, _ in rivals))
    titles = [", ".join(dict.fromkeys(text for text in block.captions if text not in common)) for block, _ in rivals]
    if len(rivals) == 1:
        return rivals[0][1]
    if len(set(titles)) == len(titles) and (found := choices.settled(titles)):
        reading = rivals[titles.index(found[0])][1]
        reading.reasons["rows"] = f"the table headed {found[0]}: {found[1]}"
        return reading
    raise CalibError(
        f"{rivals[0][1].keys['path']} has {len(rivals)} tables that could be meant.",
        (
            f"{block.sheet} rows {block.first} to {block.last}: {title}".strip(": ")
            for (block, _), title in zip(rivals, titles, strict=True)
        ),
    )
