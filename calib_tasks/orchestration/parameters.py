"""Flow parameters as Prefect's form shows them, and as its server keeps them."""

from collections.abc import Callable, Mapping
from typing import Annotated, Any, ParamSpec, TypeVar

from prefect import Flow
from prefect.client.orchestration import get_client
from prefect.context import FlowRunContext
from pydantic import WithJsonSchema

from calib_tasks.blocks import CalibStore
from calib_tasks.locations import scheme, shown_location, without_credentials
from calib_tasks.store import Store

P = ParamSpec("P")
R = TypeVar("R")

# Text boxes in the form, while Python callers may also pass a Path, a dict, a Recipe, a Store or a block.
Location = Annotated[Any, WithJsonSchema({"type": "string"})]
OptionalLocation = Annotated[Any, WithJsonSchema({"anyOf": [{"type": "string"}, {"type": "null"}]})]


class DiscreetFlow(Flow[P, R]):
    """A flow whose parameters reach the server without the credentials in them."""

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
        return changed


def discreet_flow(name: str) -> Callable[[Callable[P, R]], Flow[P, R]]:
    return lambda function: DiscreetFlow(function, name=name, persist_result=False)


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
