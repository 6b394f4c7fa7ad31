"""A version taken apart into sample, totals and recipe, and mixtures of two versions' parts."""

import json
from collections.abc import Collection, Hashable
from dataclasses import dataclass
from typing import Any

from calib_tasks.errors import CalibError
from calib_tasks.pipeline import Inputs
from calib_tasks.recipe import Recipe
from calib_tasks.recipe.document import validated
from calib_tasks.recipe.files import File
from calib_tasks.recipe.model import Estimate
from calib_tasks.recipe.steps import Calibrate
from calib_tasks.recipe.terms import parse_terms, variables
from calib_tasks.versions.rerun import stored_inputs
from calib_tasks.versions.stored import FRAME_INPUT, Stored

PARTS = ("sample", "totals", "recipe")
TOTALS_KEYS = ("totals", "population", "shares_of", "rescale_to")
_FOR_VARIANCES = {"joint_probabilities", "joint_form", "lonely"}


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
    """`files` are renamed after the version, so that two versions' files of one name can meet in a mixture."""

    def __init__(self, version: Stored) -> None:
        self.manifest, self.inputs = version.manifest, stored_inputs(version)
        self.recipe = self.inputs.recipe
        self.files: dict[str, bytes] = {}
        sample = self.recipe.sample
        if self.inputs.frame is None:
            self.sample, self.sample_content = self._file(sample)
        else:
            self.sample = sample.model_dump(mode="json", include={"id", "decimal", "missing_codes"})
            self.sample_content = self._digest(FRAME_INPUT), sample.decimal, sample.missing_codes
        self.sources = [
            self._source(number, step.calibrate)
            for number, step in enumerate(self.recipe.steps, 1)
            if step.calibrate and step.calibrate.terms
        ]

    def method(self, other: "Parts") -> dict[str, Any]:
        """The recipe, without sample, totals, estimates that `other` lacks, and all that cannot move an estimate."""
        shared = set(map(_measured, other.recipe.estimates))
        estimates = sorted((spec for spec in self.recipe.estimates if _measured(spec) in shared), key=_measured)
        return {
            # A stratum with one PSU must not stop a rerun that needs no variance.
            "design": self.recipe.design.model_dump(mode="json", exclude=_FOR_VARIANCES) | {"lonely": "certainty"},
            "response": self.recipe.response and self.recipe.response.model_dump(mode="json"),
            "steps": [
                {step.kind: step.spec.model_dump(mode="json", exclude=set(TOTALS_KEYS))} for step in self.recipe.steps
            ],
            "estimates": [spec.model_dump(mode="json") | {"by": sorted(spec.by)} for spec in estimates],
        }

    @property
    def totals_content(self) -> set[Hashable]:
        return {item for source in self.sources for item in source.content}

    def _digest(self, name: str) -> str:
        return self.manifest.inputs[name].sha256

    def _file(self, file: File) -> tuple[dict[str, Any], Hashable]:
        name = self.inputs.name(file.path)
        # Braces would be taken for a variable.
        path = f"version {self.manifest.version}'s {name.replace('{', '{ ')}"
        self.files[path] = self.inputs.read(file.path)
        options = file.model_dump(include=set(File.model_fields) - {"path"})
        return file.model_dump(mode="json") | {"path": path}, (self._digest(name), *options.values())

    def _source(self, number: int, spec: Calibrate) -> Source:
        keys = spec.model_dump(mode="json", include=set(TOTALS_KEYS))
        files = [spec.population] if spec.population else spec.totals if isinstance(spec.totals, tuple) else ()
        renamed = [self._file(file) for file in files]
        contents = [content for _, content in renamed] or [json.dumps(keys["totals"], sort_keys=True)]
        if spec.population:
            keys["population"] = renamed[0][0]
        elif files:
            keys["totals"] = [file for file, _ in renamed]
        terms = parse_terms(spec.terms or "1")
        return Source(
            number,
            frozenset((frozenset(term.factors), frozenset(term.numbers)) for term in terms),
            frozenset(variables(terms)),
            frozenset(file.path for file in files),
            frozenset((content, spec.population is None, spec.shares_of, spec.rescale_to) for content in contents),
            keys,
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
    document |= {"name": recipe.recipe.name, "sample": sample.sample}
    files = before.files | after.files
    return Inputs(
        validated(Recipe, document, "The recipe"),
        sample.inputs.frame,
        files=files,
        sealed=True,
        edition=sample.inputs.edition,
    )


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


def _measured(spec: Estimate) -> tuple[str, str, tuple[str, ...], tuple[str, ...]]:
    """Equal for two estimates whose rows can be paired."""
    return spec.name, spec.statistic, spec.variables, tuple(sorted(spec.by))
