"""Steps that divide respondents' weights by a modelled or known response probability."""

from dataclasses import dataclass

from calib_tasks.statistics.arrays import Mask, Vector, along, divide
from calib_tasks.statistics.chain import Fit, Sensitivity, State, Step, Variant
from calib_tasks.statistics.gradient import Gradient
from calib_tasks.statistics.response_model import ResponseFit, ResponseModel


@dataclass(frozen=True)
class KnownPropensity(Step):
    probability: Vector
    respondents: Mask
    takes_blocks = True

    def fit(self, state: State, start: object = None) -> "Divided":
        return Divided(state.weights, self.probability, self.respondents)


class Divided(Fit):
    """w' = r w / p, with p held fixed."""

    def __init__(self, incoming: Vector, probability: Vector, respondents: Mask) -> None:
        self.probability = probability
        self._factor = divide(1.0, probability) * respondents
        self.weights = incoming * along(self._factor, incoming)

    def backward(self, outgoing: Gradient, variant: Variant) -> Sensitivity:
        return Sensitivity(outgoing * self._factor)


@dataclass(frozen=True)
class ModelledPropensity(Step):
    model: ResponseModel
    weighted: bool = True
    takes_blocks = True

    def fit(self, state: State, start: "ModelledFit | None" = None) -> "ModelledFit":
        response = self.model.fit(state.weights if self.weighted else state.copies, start.response if start else None)
        return ModelledFit(state.weights, response, self.weighted)


class ModelledFit(Fit):
    """w' = r w / p, where p moves with the sample as the fitted `response` model does."""

    def __init__(self, incoming: Vector, response: ResponseFit, weighted: bool) -> None:
        self.response, self._weighted, self._factor = response, weighted, response.factor
        self.weights = incoming * self._factor

    @property
    def probability(self) -> Vector:  # type: ignore[override]
        return self.response.probability

    def backward(self, outgoing: Gradient, variant: Variant) -> Sensitivity:
        direct = outgoing * self._factor
        through_model = self.response.backward(outgoing * (-self.weights * self.response.score))
        return Sensitivity(direct + through_model) if self._weighted else Sensitivity(direct, copies=through_model)
