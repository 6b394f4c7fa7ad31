"""Response probabilities from gradient-boosted trees, each PSU's predicted by trees that did not see it."""

from dataclasses import dataclass
from functools import cache
from importlib import import_module

import numpy as np
from threadpoolctl import ThreadpoolController

from calib_tasks.statistics.arrays import Index, Mask, Matrix, Vector
from calib_tasks.statistics.chain import State, Step
from calib_tasks.statistics.steps.propensity import ModelledFit, ModelledPropensity

FOLDS = 5
# Shallow trees, learnt slowly: a probability that is too small by chance becomes a weight that is far too large.
TREES = {"max_iter": 100, "learning_rate": 0.05, "max_depth": 3, "min_samples_leaf": 40, "l2_regularization": 1.0}


@cache
def _thread_pools() -> ThreadpoolController:
    import_module("sklearn.ensemble")
    return ThreadpoolController()


@dataclass(frozen=True)
class BoostedPropensity(Step):
    """Trees have no derivative. The backward pass lets p move with the sample as `stand_in`, a logit model, does."""

    features: Matrix
    categorical: Mask
    psu: Index
    eligible: Mask
    stand_in: ModelledPropensity
    floor: float
    seed: int

    def fit(self, state: State, start: ModelledFit | None = None) -> ModelledFit:
        weighted = self.stand_in.weighted
        basis = (state.weights if weighted else state.copies) * self.eligible
        fold = (np.random.default_rng(self.seed).permutation(self.psu.max() + 1) % FOLDS)[self.psu]
        probability = np.zeros(len(basis))
        # The trees are small. OpenMP's threads gain little on them, and crawl when the cores are shared.
        with _thread_pools().limit(limits=1, user_api="openmp"):
            for held_out in np.unique(fold[self.eligible]):
                predicted = self.eligible & (fold == held_out)
                probability[predicted] = self._predict(basis, (basis > 0) & (fold != held_out), predicted)
        response = start.response if start else self.stand_in.model.fit(basis)
        return ModelledFit(state.weights, np.maximum(probability, self.floor) * self.eligible, response, weighted)

    def _predict(self, basis: Vector, training: Mask, predicted: Mask) -> Vector | float:
        from sklearn.ensemble import HistGradientBoostingClassifier

        respondents = self.stand_in.model.respondents
        responded = respondents[training]
        if responded.all() or not responded.any():
            return float(np.average(respondents, weights=basis))
        trees = HistGradientBoostingClassifier(
            categorical_features=self.categorical, early_stopping=False, random_state=self.seed, **TREES
        )
        trees.fit(self.features[training], responded, sample_weight=basis[training] / basis[training].mean())
        return trees.predict_proba(self.features[predicted])[:, 1]
