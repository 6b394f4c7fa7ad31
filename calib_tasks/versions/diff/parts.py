"""A version taken apart into sample, totals and recipe, and mixtures of two versions' parts."""

import hashlib
import json
from collections.abc import Callable, Collection, Hashable
from dataclasses import dataclass
from typing import Any

from pydantic import BaseModel

from calib_tasks.errors import CalibError
from calib_tasks.expressions import parse_expression
from calib_tasks.expressions.variables import VARIABLE
from calib_tasks.pipeline import Inputs
from calib_tasks.preparation.needs import columns_in, declared_for
from calib_tasks.recipe import Recipe
from calib_tasks.recipe.document import validated
from calib_tasks.recipe.estimates import WORDING, Estimate
from calib_tasks.recipe.files import File
from calib_tasks.recipe.steps import Calibrate
from calib_tasks.recipe.terms import parse_terms, variables
from calib_tasks.versions.rerun import stored_inputs
from calib_tasks.versions.stored import FRAME_INPUT, Stored

PARTS = ("sample", "totals", "recipe")
TOTALS_KEYS = ("totals", "population", "shares_of", "shares_within", "rescale_to")
_TERMS_WITH_TOTALS = ("terms", "household_terms")
_FOR_VARIANCES = ("joint_probabilities", "joint_form", "lonely", "replicate_weights")
_OF_A_FILE = ("path", "sql", "connection", "sheet", "encoding", "separator", "rows")


@dataclass(frozen=True)
class Source:
    """One step's totals. `keys` go into a mixture's step; `content` tells them from others, whatever their paths."""

    step: int
    terms: frozenset[Hashable]
    variables: frozenset[str]
    paths: frozenset[str]
    content: frozenset[Hashable]
    keys: dict[str, Any]


class Parts:
    """`files` and `variables` are renamed, so that two versions' own can meet in a mixture."""

    def __init__(self, version: Stored) -> None:
        self.manifest, self.inputs = version.manifest, stored_inputs(version)
        self.recipe = self.inputs.recipe
        self.files: dict[str, bytes] = {}
        self._variable_names = {
            name: f"{name}_{hashlib.sha256(value.encode()).hexdigest()[:8]}"
            for name, value in self.inputs.variables.items()
        }
        self.variables = {self._variable_names[name]: value for name, value in self.inputs.variables.items()}
        sample = self.recipe.sample
        self.columns = self._plain(sample.columns)
        keys = [name for join in sample.join for name in join.by]
        keys += columns_in(parse_expression(sample.where), self.inputs.variables) if sample.where else ()
        # The columns that say which units are in the sample are part of it. The others are part of the recipe.
        self.selecting = declared_for(keys, sample.columns, self.inputs.variables)
        sample = sample.model_copy(
            update=dict.fromkeys(("contract", *(() if self.inputs.frame is None else _OF_A_FILE)))
        )
        self.sample = self._plain(sample)
        self.sample_content = (
            self.inputs.frame is not None and self._digest(FRAME_INPUT),
            self._content(sample.model_copy(update={"id": None, "columns": self.selecting})),
        )
        self.sources = [
            self._source(number, step.calibrate)
            for number, step in enumerate(self.recipe.steps, 1)
            if step.calibrate and (step.calibrate.totals or step.calibrate.population)
        ]

    def method(self, other: "Parts") -> dict[str, Any]:
        """The recipe, without sample, totals, estimates that `other` lacks, and all that cannot move an estimate."""
        theirs = {_measured(spec): spec for spec in other.recipe.estimates}
        ours = sorted(self.recipe.estimates, key=_measured)
        estimates = filter(None, (_in_both(spec, theirs.get(_measured(spec))) for spec in ours))
        return {
            "sample": [
                json.dumps([name, column | {"label": None}])
                for name, column in self.columns.items()
                if name not in self.selecting | other.selecting
            ],
            # A stratum with one PSU must not stop a rerun that needs no variance.
            "design": self._plain(self.recipe.design, _FOR_VARIANCES) | {"lonely": "certainty"},
            "response": self._plain(self.recipe.response),
            "steps": [{step.kind: self._plain(step.spec, TOTALS_KEYS)} for step in self.recipe.steps],
            "estimates": [self._plain(spec, WORDING | {"change"}) | {"by": sorted(spec.by)} for spec in estimates],
        }

    @property
    def totals_content(self) -> set[Hashable]:
        return {item for source in self.sources for item in source.content}

    def _digest(self, name: str) -> str:
        return self.manifest.inputs[name].sha256

    def _content(self, value: Any) -> str:
        """Equal for equal data read in the same way, wherever it came from."""
        return json.dumps(self._plain(value, path_of=lambda file: self._digest(self.inputs.name(file.path))))

    def _kept_path(self, file: File) -> str:
        # Braces would be taken for a variable.
        path = f"version {self.manifest.version}'s {self.inputs.name(file.path).replace('{', '{ ')}"
        self.files[path] = self.inputs.content(file)
        return path

    def _plain(self, value: Any, without: Collection[str] = (), path_of: Callable[[File], str] | None = None) -> Any:
        """Any part of the recipe as data for a mixture, with each file and variable under its new name."""
        if isinstance(value, BaseModel):
            fields = type(value).model_fields
            plain = {
                fields[name].alias or name: self._plain(item, (), path_of)
                for name, item in value
                if name in fields and name not in without
            }
            if isinstance(value, File) and value.path:
                plain |= {"path": (path_of or self._kept_path)(value), "sql": None, "connection": None}
            return plain
        if isinstance(value, dict):
            return {self._plain(key): self._plain(item, (), path_of) for key, item in value.items()}
        if isinstance(value, tuple | list):
            return [self._plain(item, (), path_of) for item in value]
        if isinstance(value, str):
            return VARIABLE.sub(lambda found: f"{{{self._variable_names.get(found[1], found[1])}}}", value)
        return value

    def _source(self, number: int, spec: Calibrate) -> Source:
        given = {key: value for key, value in spec if key in TOTALS_KEYS}
        files = [spec.population] if spec.population else spec.totals if isinstance(spec.totals, tuple) else ()
        contents = list(map(self._content, files)) or [json.dumps(spec.totals, sort_keys=True, default=str)]
        reading = self._content(given | {"totals": None, "population": spec.population is None})
        texts = [text for key, text in spec if key in _TERMS_WITH_TOTALS and text]
        terms = tuple(term for text in texts for term in parse_terms(text))
        return Source(
            number,
            frozenset((frozenset(term.factors), frozenset(term.numbers)) for term in terms),
            frozenset(variables(terms)),
            frozenset(file.path for file in files),
            frozenset((content, reading) for content in contents),
            self._plain(given),
        )


def changed_parts(before: Parts, after: Parts) -> list[str]:
    # Steps may also have traded files, which leaves the files as a whole the same.
    traded = any(
        twin.content != source.content
        for one, other in ((before, after), (after, before))
        for source in one.sources
        if (twin := _with_same_terms(source, one, other))
    )
    changed = {
        "sample": before.sample_content != after.sample_content,
        "totals": traded or before.totals_content != after.totals_content,
        "recipe": before.method(after) != after.method(before),
    }
    return [part for part in PARTS if changed[part]]


def mixture(before: Parts, after: Parts, newer: Collection[str]) -> Inputs:
    """The parts in `newer` from `after`, and the others from `before`."""
    sample, totals, recipe = (after if part in newer else before for part in PARTS)
    document = recipe.method(before if recipe is after else after)
    for source in recipe.sources:
        chosen = source if totals is recipe else _counterpart(source, recipe, totals)
        document["steps"][source.step - 1]["calibrate"] |= chosen.keys
    document |= {"name": recipe.recipe.name, "sample": sample.sample | {"columns": _columns(sample, recipe)}}
    return Inputs(
        validated(Recipe, document, "The recipe"),
        sample.inputs.frame,
        before.variables | after.variables,
        files=before.files | after.files,
        sealed=True,
        edition=sample.inputs.edition,
    )


def _columns(sample: Parts, recipe: Parts) -> dict[str, Any]:
    selecting = sample.selecting | recipe.selecting
    own = {name: column for name, column in sample.columns.items() if name in selecting}
    others = {
        name: own.get(name, column) for name, column in recipe.columns.items() if name in own or name not in selecting
    }
    return {name: column for name, column in own.items() if name not in others} | others


def _counterpart(source: Source, own: Parts, other: Parts) -> Source:
    """The other version's totals for a step. Its position tells nothing, since steps may be added or reordered."""
    if twin := _with_same_terms(source, own, other):
        return twin
    if source.content <= other.totals_content:
        return source
    for candidates in (
        [theirs for theirs in other.sources if theirs.paths and theirs.paths == source.paths],
        [theirs for theirs in other.sources if theirs.variables & source.variables],
        other.sources,
    ):
        if len({candidate.content for candidate in candidates}) == 1:
            return candidates[0]
    raise CalibError(
        f"Step {source.step} of version {own.manifest.version} has no counterpart among the totals of version "
        f"{other.manifest.version}."
    )


def _with_same_terms(source: Source, own: Parts, other: Parts) -> Source | None:
    """Where terms repeat as often in both versions, the first goes with the first."""
    ours, theirs = ([found for found in parts.sources if found.terms == source.terms] for parts in (own, other))
    if len(ours) == len(theirs):
        return theirs[ours.index(source)]
    return theirs[0] if len({found.content for found in theirs}) == 1 else None


def _measured(spec: Estimate) -> tuple[str, str, tuple[str, ...], tuple[str, ...], bool]:
    """Equal for two estimates whose rows can be paired."""
    return spec.name, spec.statistic, spec.ratio or (), tuple(sorted(spec.by)), isinstance(spec.p, tuple)


def _in_both(spec: Estimate, other: Estimate | None) -> Estimate | None:
    """Cut down to what the other's lists have too. None if that leaves no row."""
    if other is None:
        return None
    lists = {} if spec.ratio else {spec.statistic: (spec.variables, other.variables)}
    lists |= {"p": (spec.levels, other.levels)} if isinstance(spec.p, tuple) else {}  # type: ignore[dict-item]
    shared = {key: tuple(sorted(set(ours) & set(theirs))) for key, (ours, theirs) in lists.items()}
    banner = tuple(sorted(set(spec.banner) & set(other.banner)))
    return spec.model_copy(update=shared | {"banner": banner}) if all(shared.values()) else None
