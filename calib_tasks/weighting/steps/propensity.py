"""The plan of a propensity step."""

from importlib.util import find_spec
from typing import Any

import numpy as np

from calib_tasks import limits
from calib_tasks.errors import CalibError, counted
from calib_tasks.notices import WarningNotice
from calib_tasks.recipe import steps
from calib_tasks.recipe.terms import Term, maximal, parse_terms, variables, written
from calib_tasks.statistics.chain import Chain, Fit, Step
from calib_tasks.statistics.failures import Failure, NobodyLeft, Separated
from calib_tasks.statistics.links import Logistic, Probit
from calib_tasks.statistics.model import Model
from calib_tasks.statistics.response_model import ResponseModel
from calib_tasks.statistics.steps.boosted import BoostedPropensity
from calib_tasks.statistics.steps.classes import HandoverFit, ResponseGroups, ScoreClasses, ScoreClassesFit
from calib_tasks.statistics.steps.propensity import KnownPropensity, ModelledFit, ModelledPropensity
from calib_tasks.weighting.layout import lay_out
from calib_tasks.weighting.plan import Plan, Setting
from calib_tasks.weighting.room import Room

_TREE_CATEGORIES = 255
_SMALL_PROBABILITY = 0.02


class NamedResponseModel:
    """A logit or probit model with a constant, and the names of its columns."""

    def __init__(self, setting: Setting, link: str, terms: str) -> None:
        self.setting, statuses = setting, setting.statuses
        self.layout = lay_out(setting.sample, maximal((Term(), *parse_terms(terms))), statuses.eligible, centred=True)
        self.room = Room(self.layout.model, setting.title)
        chosen = Probit() if link == "probit" else Logistic()
        self.model = ResponseModel(self.layout.model, self.layout.counts, chosen, statuses.respondents.units)

    def explain(self, failure: Failure) -> CalibError:
        title = self.setting.title
        if isinstance(failure, NobodyLeft):
            problem = (
                f"{title}: {counted(len(failure.classes), 'category', 'categories')} without a respondent to take "
                "over the weight."
            )
            hint = self.setting.sample.quantity_hint(name for term in self.layout.cells for name in term.factors)
            return CalibError(problem, self.layout.names(failure.classes), f"Merge each with a similar category.{hint}")
        assert isinstance(failure, Separated)
        found = (
            f"gives {counted(len(failure.units), 'nonrespondent')} no chance to respond"
            if len(failure.units)
            else "does not converge"
        )
        problem = f"{title}: the response model {found}: its terms separate respondents from nonrespondents."
        return CalibError(problem, map(self.setting.sample.unit, failure.units), "Use fewer or coarser terms.")


class PropensityPlan(Plan):
    def __init__(self, setting: Setting, spec: steps.Propensity) -> None:
        self.setting, self.spec, self.method = setting, spec, spec.model
        self.terms = spec.column or written(parse_terms(spec.terms or "1"))
        self._respondents, self._eligible = setting.statuses.respondents, setting.statuses.eligible
        self.step = self._score = self._scoring_step()
        if spec.classes is not None:
            self.step = ScoreClasses(
                self._score, spec.classes, self._eligible.units, self._respondents.units, spec.weighted
            )

    def _scoring_step(self) -> Step:
        sample, spec, respondents = self.setting.sample, self.spec, self._respondents.units
        if spec.column is not None:
            among = self._eligible if spec.classes else self._respondents
            known = sample.positive(spec.column, among, "response probabilities", at_most=1)
            return KnownPropensity(np.where((known > 0) & (known <= 1), known, 0.0), respondents)
        assert spec.terms is not None
        if spec.model == "groups":
            self._groups = sample.classes(variables(parse_terms(spec.terms)), self._eligible)
            self.width = self._groups.count
            return ResponseGroups(
                Model.of_groups(self._groups.index, self._groups.count), respondents, respondents, spec.weighted
            )
        self._named = NamedResponseModel(self.setting, spec.model, spec.terms)
        self.width = self._named.layout.model.width
        return self._boosted() if spec.model == "boosted" else ModelledPropensity(self._named.model, spec.weighted)

    def _boosted(self) -> BoostedPropensity:
        sample, terms, psus = self.setting.sample, tuple(self._named.layout.cells), self.setting.design.psus
        if find_spec("sklearn") is None:
            raise CalibError(
                "`model: boosted` needs scikit-learn.", advice="Install this package with its `boosted` extra."
            )
        factors = list(dict.fromkeys(name for term in terms for name in term.factors))
        numbers = list(dict.fromkeys(name for term in terms for name in term.numbers))
        if not factors + numbers:
            raise CalibError(f"{self.setting.title}: `model: boosted` needs a variable in `terms`.")
        for name in factors:
            what = f"{self.setting.title}: the number of categories of {name}"
            limits.require(len(sample.codes(name).values), _TREE_CATEGORIES, what, "Group them, or use `model: logit`.")
        features = np.column_stack(
            [sample.codes(name).index for name in factors] + [sample.numbers(name) for name in numbers]
        )
        categorical = np.arange(features.shape[1]) < len(factors)
        return BoostedPropensity(
            features.astype(float),
            categorical,
            psus,
            self._eligible.units,
            self._named.model,
            self.spec.weighted,
            self.spec.floor,
            self.spec.seed,
        )

    @property
    def border(self) -> int:
        if self.spec.model in ("groups", "known"):
            return 0
        return len(self._named.room.partition.border)

    def precheck(self) -> None:
        chain = Chain.begin(self.setting.design.weights, self._respondents.units)
        if self.spec.model == "groups":
            chain.then(self._score)
        elif self.spec.model != "known":
            self._named.model.certain_cells(chain.state.weights)

    def explain(self, failure: Failure) -> CalibError:
        if isinstance(failure, NobodyLeft) and failure.of_scores:
            problem = f"{self.setting.title}: nobody responded in one of the {self.spec.classes} classes of the score."
            return CalibError(problem, (f"class {number + 1}" for number in failure.classes), "Use fewer `classes`.")
        if self.spec.model != "groups":
            return self._named.explain(failure)
        assert isinstance(failure, NobodyLeft)
        groups = counted(len(failure.classes), "response group")
        problem = f"{self.setting.title}: {groups} without a respondent to take over the weight."
        return CalibError(
            problem, self._groups.names(failure.classes), "Merge each with a similar group, or use `model: logit`."
        )

    def notices(self, fit: Fit) -> list[str]:
        assert fit.probability is not None
        title, notices, probability = self.setting.title, [], fit.probability
        if self.spec.model != "known" and (sure := int((self._respondents.units & (probability == 1)).sum())):
            notices.append(f"{title}: {counted(sure, 'unit')} in classes where everyone responded got probability 1.")
        if rare := int((self._respondents.units & (probability < _SMALL_PROBABILITY)).sum()):
            count = counted(rare, "respondent")
            text = f"{title}: {count} with a probability below {_SMALL_PROBABILITY}; consider `classes`."
            notices.append(WarningNotice("extreme-weights", text))
        if isinstance(fit, ScoreClassesFit) and len(fit.grouped.rates) != self.spec.classes:
            notices.append(f"{title}: tied scores left {len(fit.grouped.rates)} of the {self.spec.classes} classes.")
        return notices

    @property
    def approximation(self) -> str | None:
        """What linearization does where the step has no derivative."""
        if self.spec.classes is not None:
            return "holds the classes of the score fixed, and allows for their rates being estimated"
        if self.spec.model == "boosted":
            return "approximates the trees, which have no derivative, by a logit model in the same terms"
        return None

    def parameters(self, fit: Fit) -> dict[str, float]:
        if isinstance(fit, ScoreClassesFit):
            return {
                f"class {number + 1}": rate for number, rate in enumerate(fit.grouped.rates.tolist())
            } | self.parameters(fit.scored)
        if isinstance(fit, HandoverFit):
            return dict(zip(self._groups.names(np.arange(self._groups.count)), fit.rates.tolist(), strict=True))
        if isinstance(fit, ModelledFit):
            return self._named.layout.named(fit.response.solution.multipliers)
        return {}

    def details(self, fit: Fit) -> dict[str, Any]:
        if isinstance(fit, ModelledFit):
            return {"rank": len(fit.response.equations.rows), "iterations": fit.response.solution.iterations}
        return {"rank": len(fit.grouped.rates if isinstance(fit, ScoreClassesFit) else self.parameters(fit))}
