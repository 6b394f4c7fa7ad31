"""Instrument vectors z for F(z'λ): given, or estimated from a response model as in Laitila (2012), section 5."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.linalg import cholesky, solve_triangular
from scipy.special import ndtri

from calib_tasks.statistics.arrays import Index, Matrix, Sparse, Vector, divide, scale_rows
from calib_tasks.statistics.chain import Sensitivity, State
from calib_tasks.statistics.gradient import Gradient
from calib_tasks.statistics.model import Model
from calib_tasks.statistics.response_model import ResponseFit, ResponseModel


class Source(ABC):
    """Makes z on the calibration's cells. `mean` averages units' values into those cells."""

    @abstractmethod
    def fit(self, x: Model, mean: Sparse, state: State, start: "Fitted | None") -> "Fitted": ...


@dataclass(frozen=True)
class Fitted:
    z: Model
    response: ResponseFit | None = None

    def backward(self, by_argument: Gradient, multipliers: Vector) -> Sensitivity:
        """From the derivative in each unit's z'λ at fixed λ to those in whatever z was estimated from."""
        return Sensitivity()


@dataclass(frozen=True)
class Given(Source):
    z: Model

    def fit(self, x: Model, mean: Sparse, state: State, start: Fitted | None) -> Fitted:
        return start or Fitted(Model(self.z.summed(mean), x.cells))


@dataclass(frozen=True)
class PropensityWeighted(Source):
    """z = x / p."""

    model: ResponseModel

    def fit(self, x: Model, mean: Sparse, state: State, start: Fitted | None) -> Fitted:
        response = self.model.fit(state.sample, start.response if start else None)
        return _WeightedFit(Model(scale_rows(x.table, divide(1.0, mean @ response.probability)), x.cells), response)


class _WeightedFit(Fitted):
    def backward(self, by_argument: Gradient, multipliers: Vector) -> Sensitivity:
        assert self.response is not None
        argument = self.z.predict(multipliers)
        return Sensitivity(sample=self.response.backward(by_argument * (-argument * self.response.score)))


@dataclass(frozen=True)
class Heckman(Source):
    """z = x - η δ, with δ = Σ w η x / Σ w η² and the inverse Mills ratio η = φ(Φ⁻¹(p)) / p."""

    model: ResponseModel

    def fit(self, x: Model, mean: Sparse, state: State, start: Fitted | None) -> Fitted:
        response = self.model.fit(state.sample, start.response if start else None)
        p = np.where(self.model.respondents, response.probability, 1.0)
        quantile = np.where(p < 1, ndtri(p), 0.0)
        mills = (p < 1) * np.exp(-(quantile**2) / 2) / np.sqrt(2 * np.pi) / p
        squares = float(state.weights @ mills**2) or 1.0
        delta = x.totals(state.weights * mills) / squares
        table = sparse.hstack([x.table, sparse.csr_array((mean @ mills)[:, None])], format="csr")
        # As two factors, z stays as sparse as x.
        z = Model(
            table, x.cells, sparse.vstack([sparse.eye_array(x.width), sparse.csr_array(-delta[None, :])], format="csr")
        )
        slope = -(quantile + mills) * response.score
        return _HeckmanFit(
            z, response, x=x, delta=delta, weights=state.weights, mills=mills, slope=slope, squares=squares
        )


@dataclass(frozen=True, kw_only=True)
class _HeckmanFit(Fitted):
    """`slope` is η's derivative in the response model's linear predictor."""

    x: Model
    delta: Vector
    weights: Vector
    mills: Vector
    slope: Vector
    squares: float

    def backward(self, by_argument: Gradient, multipliers: Vector) -> Sensitivity:
        assert self.response is not None
        # z'λ = x'λ - η κ, where κ = δ'λ is the slope of x'λ on η.
        kappa = float(self.delta @ multipliers)
        argument = self.x.predict(multipliers) - self.mills * kappa
        by_kappa = -by_argument.total(self.mills) / self.squares
        by_mills = by_argument * np.full(len(argument), -kappa) + Gradient.outer(
            self.weights * (argument - self.mills * kappa), by_kappa
        )
        return Sensitivity(
            Gradient.outer(self.mills * argument, by_kappa), self.response.backward(by_mills * self.slope)
        )


def weakest_correlation(xx: Matrix, xz: Matrix, zz: Matrix, rows: Index, columns: Index) -> float:
    """The smallest canonical correlation between x and z, from their cross products."""
    half = solve_triangular(cholesky(xx[np.ix_(rows, rows)], lower=True), xz[np.ix_(rows, columns)], lower=True)
    both = solve_triangular(cholesky(zz[np.ix_(columns, columns)], lower=True), half.T, lower=True)
    return float(np.linalg.svd(both, compute_uv=False).min(initial=1.0))
