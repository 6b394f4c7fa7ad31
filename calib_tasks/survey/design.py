"""A sampling design, from the columns of the sample or of a reference survey."""

from dataclasses import dataclass, replace

import numpy as np

from calib_tasks.errors import CalibError, Problems, counted
from calib_tasks.recipe import design as section
from calib_tasks.statistics.arrays import Index, Mask, Vector, crossing, divide, one_of_each, sums
from calib_tasks.statistics.design import Design, Stage
from calib_tasks.survey.design_warnings import design_warnings
from calib_tasks.survey.inputs import Inputs
from calib_tasks.survey.joint import read_joint
from calib_tasks.survey.replicate_weights import read_replicates
from calib_tasks.survey.sample import Sample

Groups = tuple[Index, int]


def read_design(sample: Sample, spec: section.Design, inputs: Inputs) -> Design:
    everyone, problems, clusters = sample.everyone, Problems(), []
    weights, certain = None, np.zeros(sample.size, bool)
    with problems.collecting():
        if spec.weight is not None:
            weights = sample.positive(spec.weight, everyone, "design weights", or_zero=spec.joint_probabilities is None)
            if not weights.any():
                raise CalibError(f"{sample.name}: column {spec.weight!r} is 0 throughout.", advice="Name the weights.")
        elif spec.probability is not None:
            weights = 1 / sample.positive(spec.probability, everyone, "inclusion probabilities", at_most=1)
    with problems.collecting():
        sample.require(everyone, spec.stratum_columns, spec.corrections)
    for column in spec.clusters:
        with problems.collecting():
            codes = sample.clusters(column, everyone)
            clusters.append((codes.index, len(codes.values)))
    with problems.collecting():
        if spec.certainty is not None:
            certain = sample.holds(spec.certainty, inputs.variables, "`design.certainty`", everyone)
    problems.raise_if_any()

    reader = _Reader(sample, spec, clusters, certain)
    design = Design(np.ones(sample.size) if weights is None else weights, reader.stages(), spec.lonely)
    if weights is None and spec.corrections:
        if not design.fraction.all():
            raise CalibError(f"{sample.name}: a sampling fraction of 0 gives no weight.", advice="Set `design.weight`.")
        design = replace(design, weights=1 / design.fraction)
    sample.notices += design_warnings(sample, spec, design, clusters, certain)
    if spec.replicate_weights is not None:
        return replace(design, supplied=read_replicates(sample, spec, design.weights))
    if spec.joint_probabilities is not None:
        joint = read_joint(sample, inputs, spec.joint_probabilities, design)
        return replace(design, joint=joint, sen_yates_grundy=spec.joint_form == "sen-yates-grundy")
    if inputs.recipe.estimates or inputs.recipe.variance.replicated:
        reader.check_lonely(design)
    return design


@dataclass(frozen=True)
class _Reader:
    sample: Sample
    spec: section.Design
    clusters: list[Groups]
    certain: Mask

    def stages(self) -> tuple[Stage, ...]:
        """With replacement at the first stage, the later ones add nothing of their own, except in certain PSUs."""
        everyone, strata = self.sample.everyone.units, (np.zeros(self.sample.size, np.intp), 1)
        if codes := [self.sample.codes(column) for column in self.spec.stratum_columns]:
            factors = [(column.index, len(column.values)) for column in codes]
            strata = factors[0] if len(factors) == 1 else crossing(factors, everyone)
        above, stages = self._without_certain(strata) if self.certain.any() else strata, []
        for depth in range(max(len(self.spec.corrections), 1 + (self.certain.any() and len(self.clusters) > 1))):
            index, parent = None, above[0]
            if depth < len(self.clusters):
                index, count = crossing([above, self.clusters[depth]], everyone)
                parent = above[0][one_of_each(index, count)]
            drawn = sums(parent, None, above[1])
            population = self._population(depth, above, drawn)
            if depth == 0 and self.certain.any():
                population = self._less_certain(population, drawn, strata, one_of_each(*above))
            stages.append(Stage(index, parent, population))
            self._require_room(depth, stages[-1], above)
            if index is not None:
                above = index, count
        return tuple(stages)

    def check_lonely(self, design: Design) -> None:
        for depth, (stage, reached) in enumerate(zip(design.stages, design.reached, strict=True)):
            if not (lonely := stage.lonely & (reached > 0)).any():
                continue
            what = "a single PSU" if depth == 0 else f"a single draw at stage {depth + 1}"
            count = counted(int(lonely.sum()), *(("stratum", "strata") if depth == 0 else ("cluster",)))
            alone = depth == 0 and len(stage.parent) == 1
            hopeless = lonely[reached > 0].all() and (self.spec.lonely == "average" or alone)
            if self.spec.lonely != "fail" and not hopeless:
                self.sample.notices.append(f"{count} with {what}: the variance follows `lonely: {self.spec.lonely}`.")
                continue
            unit = one_of_each(stage.to_units(stage.parent), len(lonely))
            raise CalibError(
                f"{self.sample.name}: {count} with {what}, from which no variance can be estimated.",
                (self._parent_name(depth, row) for row in unit[lonely]),
                "No other is left to stand in; check `strata` and `clusters`."
                if hopeless
                else "Merge each with a similar one, or set `design.lonely` to average or adjust; or to certainty, "
                "which adds no variance, if each was sure to be drawn.",
            )

    def _without_certain(self, strata: Groups) -> Groups:
        """The certain PSUs of each stratum form one of their own."""
        if self.clusters:
            psus = crossing([strata, self.clusters[0]], self.sample.everyone.units)
            if (mixed := self.certain != self.certain[one_of_each(*psus)][psus[0]]).any():
                raise CalibError(
                    f"{self.sample.name}: `design.certainty` holds for only some units of a PSU.",
                    dict.fromkeys(self._parent_name(1, row) for row in np.flatnonzero(mixed)[:1000]),
                    "It must tell whole PSUs from the others.",
                )
        return crossing([strata, (self.certain.astype(np.intp), 2)], self.sample.everyone.units)

    def _less_certain(self, population: Vector, drawn: Vector, strata: Groups, unit: Index) -> Vector:
        """A population size that the certain PSUs share with the rest of their stratum counts them too."""
        certain, stratum = self.certain[unit], strata[0][unit]
        if self.spec.population_size:
            taken, their_size = (sums(stratum, certain * values, strata[1])[stratum] for values in (drawn, population))
            population = population - taken * (their_size == population)
        return np.where(certain, drawn, population)

    def _population(self, depth: int, above: Groups, drawn: Vector) -> Vector:
        sample, spec = self.sample, self.spec
        if not spec.corrections:
            return np.full(above[1], np.inf)
        column = spec.corrections[depth]
        if spec.sampling_fraction:
            values = sample.positive(column, sample.everyone, "sampling fractions", at_most=1, or_zero=True)
        else:
            values = sample.positive(column, sample.everyone, "population sizes")
        by_parent = values[one_of_each(*above)]
        if len(rows := np.flatnonzero(values != by_parent[above[0]])):
            rows, parent = rows[np.unique(above[0][rows], return_index=True)[1]], "cluster" if depth else "stratum"
            raise CalibError(
                f"{sample.name}: column {column!r} must be the same throughout each {parent}.",
                (f"{self._parent_name(depth, row)}: {values[row]:g} and {by_parent[above[0][row]]:g}" for row in rows),
                "Correct it, or declare the `strata` and `clusters` that it belongs to."
                + " PSUs with a fraction of 1 go under `certainty`." * bool(not depth and (values == 1).any()),
            )
        return divide(drawn, by_parent, np.inf) if spec.sampling_fraction else by_parent

    def _require_room(self, depth: int, stage: Stage, above: Groups) -> None:
        if len(overdrawn := np.flatnonzero(stage.drawn > stage.population)):
            unit = one_of_each(*above)
            raise CalibError(
                f"{self.sample.name}: column {self.spec.corrections[depth]!r} is smaller than the number sampled.",
                (
                    f"{self._parent_name(depth, unit[at])}: {stage.drawn[at]:.0f} sampled of {stage.population[at]:g}"
                    for at in overdrawn
                ),
                "`population_size` counts the clusters (or units) that could have been drawn. "
                "It is not a fraction, for which there is `sampling_fraction`.",
            )

    def _parent_name(self, depth: int, row: int | np.integer) -> str:
        columns = (*self.spec.stratum_columns, *self.spec.clusters[:depth])
        named = [(column, self.sample.table.codes(column)) for column in columns]
        return ", ".join(f"{column} = {codes.shown(codes.index[row])}" for column, codes in named) or "the whole sample"
