"""What a restart leaves on the server: runs whose processes are gone, and the slots that they held."""

from collections.abc import Callable

from prefect.client.orchestration import SyncPrefectClient, get_client
from prefect.client.schemas.actions import GlobalConcurrencyLimitUpdate
from prefect.client.schemas.filters import DeploymentFilter, FlowRunFilter
from prefect.client.schemas.objects import FlowRun
from prefect.client.schemas.responses import DeploymentResponse
from prefect.states import AwaitingRetry, Cancelled

_UNDER_WAY = FlowRunFilter.model_validate({"state": {"type": {"any_": ["PENDING", "RUNNING", "PAUSED", "CANCELLING"]}}})


def recover(is_ours: Callable[[DeploymentResponse], bool]) -> list[str]:
    """Schedules the interrupted runs again, and returns their names. Call it while nothing serves our deployments.

    A run publishes once however often it is tried, and finds a reviewer's answer that its earlier try was given.
    """
    with get_client(sync_client=True) as client:
        deployments: list[DeploymentResponse] = []
        while page := client.read_deployments(offset=len(deployments)):
            deployments += page
        return [run.name for deployment in filter(is_ours, deployments) for run in _recover(client, deployment)]


def _recover(client: SyncPrefectClient, deployment: DeploymentResponse) -> list[FlowRun]:
    own = DeploymentFilter.model_validate({"id": {"any_": [deployment.id]}})
    again = []
    for run in client.read_flow_runs(deployment_filter=own, flow_run_filter=_UNDER_WAY):
        assert run.state is not None
        if run.state.is_cancelling():
            client.set_flow_run_state(run.id, Cancelled(), force=True)
        elif not run.state.state_details.pause_reschedule:  # A suspended run has no process to lose.
            client.set_flow_run_state(run.id, AwaitingRetry(message="Interrupted by a restart."), force=True)
            again.append(run)
    if limit := deployment.global_concurrency_limit:
        client.update_global_concurrency_limit(limit.name, GlobalConcurrencyLimitUpdate(active_slots=0))
    return again
