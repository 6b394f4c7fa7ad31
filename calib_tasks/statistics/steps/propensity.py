"""Steps that divide respondents' weights by a modelled or known response probability."""

from dataclasses import dataclass

from calib_tasks.statistics.arrays import Mask, Vector, divide
from calib_tasks.statistics.chain import Fit, Sensitivity, State, Step, Variant
from calib_tasks.statistics.gradient import Gradient
from calib_tasks.statistics.response_model import ResponseFit, ResponseModel


@dataclass(frozen=True)
class KnownPropensity(Step):
    probability: Vector
    respondents: Mask

    def fit(self, state: State, start: object = None) -> "Divided":
        return Divided(state.weights, self.probability, self.respondents)


class Divided(Fit):
    """w' = r w / p, with p held fixed."""

    def __init__(self, incoming: Vector, probability: Vector, respondents: Mask) -> None:
        self.probability = probability
        self._factor = divide(1.0, probability) * respondents
        self.weights = incoming * self._factor

    def backward(self, outgoing: Gradient, variant: Variant) -> Sensitivity:
        return Sensitivity(outgoing * self._factor)


@dataclass(frozen=True)
class ModelledPropensity(Step):
    model: ResponseModel
    weighted: bool = True

    def fit(self, state: State, start: "ModelledFit | None" = None) -> "ModelledFit":
        response = self.model.fit(state.weights if self.weighted else state.copies, start.response if start else None)
        return ModelledFit(state.weights, response, self.weighted)


class ModelledFit(Divided):
    """w' = r w / p, where p moves with the sample as the fitted `response` model does."""

    def __init__(self, incoming: Vector, response: ResponseFit, weighted: bool) -> None:
        super().__init__(incoming, response.probability, response.model.respondents)
        self.response, self._weighted = response, weighted

    def backward(self, outgoing: Gradient, variant: Variant) -> Sensitivity:
        direct = outgoing * self._factor
        through_model = self.response.backward(outgoing * (-self.weights * self.response.score))
        return Sensitivity(direct + through_model) if self._weighted else Sensitivity(direct, copies=through_model)
