"""Response probabilities from gradient-boosted trees, each PSU's predicted by trees that did not see it."""

from dataclasses import dataclass
from functools import cache
from importlib import import_module

import numpy as np
from threadpoolctl import ThreadpoolController

from calib_tasks.statistics.arrays import Index, Mask, Matrix, Vector
from calib_tasks.statistics.chain import Sensitivity, State, Step, Variant
from calib_tasks.statistics.gradient import Gradient
from calib_tasks.statistics.linear import Basis, Inverse
from calib_tasks.statistics.response_model import ResponseModel
from calib_tasks.statistics.steps.propensity import Divided

FOLDS = 5
# Shallow trees, learnt slowly: a probability that is too small by chance becomes a weight that is far too large.
TREES = {"max_iter": 100, "learning_rate": 0.05, "max_depth": 3, "min_samples_leaf": 40, "l2_regularization": 1.0}


@cache
def _thread_pools() -> ThreadpoolController:
    import_module("sklearn.ensemble")
    return ThreadpoolController()


@dataclass(frozen=True)
class BoostedPropensity(Step):
    """`model` is a logit model in the same variables as `features`."""

    features: Matrix
    categorical: Mask
    psu: Index
    eligible: Mask
    model: ResponseModel
    weighted: bool
    floor: float
    seed: int

    def fit(self, state: State, start: object = None) -> "BoostedFit":
        basis = (state.weights if self.weighted else state.copies) * self.eligible
        self.model.certain_cells(basis)  # Refuses a category without respondents, which the floor would hide.
        fold = (np.random.default_rng(self.seed).permutation(self.psu.max() + 1) % FOLDS)[self.psu]
        probability = np.zeros(len(basis))
        # The trees are small. OpenMP's threads gain little on them, and crawl when the cores are shared.
        with _thread_pools().limit(limits=1, user_api="openmp"):
            for held_out in np.unique(fold[self.eligible]):
                predicted = self.eligible & (fold == held_out)
                probability[predicted] = self._predict(basis, (basis > 0) & (fold != held_out), predicted)
        return BoostedFit(self, state.weights, np.maximum(probability, self.floor) * self.eligible, basis)

    def _predict(self, basis: Vector, training: Mask, predicted: Mask) -> Vector | float:
        from sklearn.ensemble import HistGradientBoostingClassifier

        responded = self.model.respondents[training]
        if responded.all() or not responded.any():
            return float(np.average(self.model.respondents, weights=basis))
        trees = HistGradientBoostingClassifier(
            categorical_features=self.categorical, early_stopping=False, random_state=self.seed, **TREES
        )
        trees.fit(self.features[training], responded, sample_weight=basis[training] / basis[training].mean())
        return trees.predict_proba(self.features[predicted])[:, 1]


class BoostedFit(Divided):
    """Trees have no derivative. This is that of a logit model in v that has the trees' probabilities as its fit."""

    def __init__(self, step: BoostedPropensity, incoming: Vector, probability: Vector, basis: Vector) -> None:
        super().__init__(incoming, probability, step.model.respondents)
        self._step, self._p, self._basis = step, probability, basis

    def backward(self, outgoing: Gradient, variant: Variant) -> Sensitivity:
        step, v, p = self._step, self._step.model.v, self._p
        information = v.gram(v.to_cells(self._basis * p * (1 - p)))
        kept = Basis.of(information).kept
        coefficients = Inverse(information, kept, kept).solve_transposed(outgoing.moments(v, self.weights * (1 - p)))
        direct, through = outgoing * self._factor, Gradient.of(p - step.model.respondents, v, coefficients, p)
        return Sensitivity(direct + through) if step.weighted else Sensitivity(direct, copies=through)
