"""Flow parameters as Prefect's form shows them, and as its server keeps them."""

import inspect
from collections.abc import Callable, Mapping
from functools import wraps
from types import NoneType
from typing import Annotated, Any, Literal, ParamSpec, TypeVar

from prefect import Flow
from prefect.client.orchestration import get_client
from prefect.context import FlowRunContext
from prefect.states import Cancelled, Completed
from pydantic import Field, WithJsonSchema

from calib_tasks.blocks import CalibStore
from calib_tasks.locations import scheme, shown_location, without_credentials
from calib_tasks.orchestration.origin import RunCancelled
from calib_tasks.orchestration.stage_task import summarized_refusals
from calib_tasks.store import Store
from calib_tasks.versions.approval import AwaitingApproval

P = ParamSpec("P")
R = TypeVar("R")

# One box each in the form. For a location, Python callers may also pass a Path, a dict, a Recipe, a Store or a block.
Location = Annotated[Any, WithJsonSchema({"type": "string"})]
OptionalLocation = Annotated[Any, WithJsonSchema({"anyOf": [{"type": "string"}, {"type": "null"}]})]
ExportFormat = Literal["csv", "xlsx", "parquet", "sav", "dta"]


class DiscreetFlow(Flow[P, R]):
    """A flow whose parameters reach the server without the credentials in them."""

    def __call__(self, *args: Any, **kwargs: Any) -> Any:
        """A run that leaves a draft has not failed, but its caller must not go on as if it had a version."""
        result = super().__call__(*args, **kwargs)
        if isinstance(result, AwaitingApproval):
            raise result
        return result

    def serialize_parameters(self, parameters: dict[str, Any]) -> dict[str, Any]:
        places = {name: value.location for name, value in parameters.items() if isinstance(value, Store | CalibStore)}
        shown = _scrubbed(super().serialize_parameters(parameters | places))
        if isinstance(shown.get("variables"), dict):
            # Only the recipe tells which variable is a URL's secret. `describe_run` fills in the others.
            shown["variables"] = dict.fromkeys(shown["variables"], "***")
        return shown

    def with_options(self, **options: Any) -> "Flow[P, R]":
        changed = super().with_options(**options)
        changed.__class__ = type(self)  # Prefect makes a plain Flow.
        return _with_plain_form(changed)


def discreet_flow(name: str) -> Callable[[Callable[P, R]], Flow[P, R]]:
    def decorate(function: Callable[P, R]) -> Flow[P, R]:
        @wraps(function)
        def run(*args: P.args, **kwargs: P.kwargs) -> Any:
            try:
                with summarized_refusals():
                    return function(*args, **kwargs)
            except RunCancelled as error:
                return Cancelled(message=error.summary, data=error)
            except AwaitingApproval as error:
                return Completed(name="AwaitingApproval", message=error.summary, data=error)

        return _with_plain_form(DiscreetFlow(run, name=name, persist_result=False))

    return decorate


def _with_plain_form(flow: Flow[P, R]) -> Flow[P, R]:
    """Deployments take their form from the flow's signature, and calls their defaults from its function's.

    The form shows a default of None in place of the box. An optional field with no default shows its box.
    """
    signature = inspect.signature(flow.fn)
    fields = [
        field.replace(default=..., annotation=Annotated[field.annotation, Field(default_factory=NoneType)])
        if field.default is None
        else field
        for field in signature.parameters.values()
    ]
    vars(flow)["__signature__"] = signature.replace(parameters=fields)
    return flow


def describe_run(name: str, variables: Mapping[str, str]) -> None:
    """Tells the server what is known only once the recipe is read. A caller's own run name stays."""
    context = FlowRunContext.get()
    assert context is not None and context.flow is not None and context.flow_run is not None
    run = context.flow_run
    if context.flow.flow_run_name is None:
        run.name = " ".join([name, *variables.values()])
    # A deployment's parameters are read again on a retry, and were never masked.
    restored = {"variables": dict(variables)} if variables and run.deployment_id is None else {}
    with get_client(sync_client=True) as client:
        client.update_flow_run(run.id, name=run.name, parameters=run.parameters | restored if restored else None)


def _scrubbed(value: Any) -> Any:
    if isinstance(value, Mapping):
        return {key: _scrubbed(item) for key, item in value.items()}
    if isinstance(value, list):
        return [_scrubbed(item) for item in value]
    if isinstance(value, str):
        return shown_location(value) if scheme(value) else without_credentials(value)
    return value
