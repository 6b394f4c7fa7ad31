"""Runs a Prefect server, a process worker and the deployments of prefect.yaml on loopback, until Ctrl-C or SIGTERM."""

import argparse
import asyncio
import os
import signal
import socket
import subprocess
import sys
import threading
import urllib.request
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO

PROJECT = Path(__file__).absolute().parent.parent
PREFECT = [sys.executable, "-m", "prefect"]
HOST, POOL, DEPLOYMENTS = "127.0.0.1", "calib", "deployments/prefect.yaml"
START_SECONDS, STOP_SECONDS = 300, 30
QUIET = {
    "DO_NOT_TRACK": "1",
    "GX_ANALYTICS_ENABLED": "false",
    "PREFECT_SERVER_ANALYTICS_ENABLED": "false",
    "PREFECT_SERVER_UI_SHOW_PROMOTIONAL_CONTENT": "false",
    "PREFECT_CLOUD_ENABLE_ORCHESTRATION_TELEMETRY": "false",
    "PREFECT_TELEMETRY_ENABLE_RESOURCE_METRICS": "false",
}
stopping = threading.Event()


@contextmanager
def running(*arguments: str, log: IO[bytes] | None = None) -> Iterator[subprocess.Popen[bytes]]:
    """Each child has a session of its own, so that Ctrl-C stops them in order: the worker needs the server to end."""
    process = subprocess.Popen(
        [*PREFECT, *arguments], cwd=PROJECT, stdin=subprocess.DEVNULL, stdout=log, stderr=log, start_new_session=True
    )
    try:
        yield process
    finally:
        with suppress(ProcessLookupError, subprocess.TimeoutExpired):
            os.killpg(process.pid, signal.SIGTERM)
            process.wait(STOP_SECONDS)
        with suppress(ProcessLookupError):
            os.killpg(process.pid, signal.SIGKILL)
        process.wait()


def pause(seconds: float) -> None:
    if stopping.wait(seconds):
        sys.exit(0)


def wait_for(url: str, process: subprocess.Popen[bytes], failure: str) -> None:
    opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    for _ in range(4 * START_SECONDS):
        if process.poll() is not None:
            break
        with suppress(OSError), opener.open(url, timeout=10):
            return
        pause(0.25)
    sys.exit(failure)


def configure(port: int) -> Path:
    """Sets the children's environment, which wins over any profile. Returns Prefect's home."""
    try:
        socket.create_server((HOST, port)).close()
    except (OSError, OverflowError):
        sys.exit(f"Port {port} is in use or not allowed. Stop what listens on it, or choose another with --port.")
    home = Path(os.environ.get("PREFECT_HOME") or "~/.prefect").expanduser().absolute()
    home.mkdir(mode=0o700, parents=True, exist_ok=True)
    os.environ.update(QUIET, PREFECT_HOME=str(home), PREFECT_API_URL=f"http://{HOST}:{port}/api")
    os.environ.update(PREFECT_SERVER_API_HOST=HOST, PREFECT_SERVER_API_PORT=str(port))
    os.environ["no_proxy"] = ",".join(filter(None, [os.environ.get("no_proxy") or os.environ.get("NO_PROXY"), HOST]))
    # Otherwise the server copies its UI into the installed package, which may not be writable.
    os.environ.setdefault("PREFECT_SERVER_UI_STATIC_DIRECTORY", str(home / "ui"))
    return home


def require_own_database() -> None:
    """The server would migrate it, and the Prefect that it belongs to would then not start."""
    from calib_tasks.orchestration.database import installed_revision, stored_revision

    if asyncio.run(stored_revision()) not in (None, installed_revision()):
        sys.exit(
            "Prefect's database is of another release, and was left as it is. Set PREFECT_HOME to another folder, or, "
            "if no older Prefect needs it, run `prefect server database upgrade`."
        )


def recover_runs() -> None:
    from calib_tasks.orchestration.recovery import recover

    for name in recover(lambda deployment: deployment.work_pool_name == POOL):
        print(f"The run {name!r} was interrupted, and starts again.", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--port", type=int, default=4200, help="of the server and its UI (default: 4200)")
    port = parser.parse_args().port
    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        signal.signal(number, lambda *_: stopping.set())
    log_path, api = configure(port) / "calib-production.log", os.environ["PREFECT_API_URL"]
    require_own_database()
    print(f"Starting the server. Its log is {log_path}", flush=True)
    with log_path.open("ab") as log, running("server", "start", log=log) as server:
        wait_for(f"{api}/health", server, f"The server did not start. See {log_path}")
        recover_runs()
        # The worker creates its pool. `prefect work-pool create` would fetch a list from the internet.
        with running("worker", "start", "--pool", POOL, "--type", "process", "--install-policy", "never") as worker:
            wait_for(f"{api}/work_pools/{POOL}", worker, "The worker did not start.")
            with running("--no-prompt", "deploy", "--prefect-file", DEPLOYMENTS, "--all", log=log) as deploying:
                while deploying.poll() is None:
                    pause(0.25)
            if deploying.returncode:
                sys.exit(f"{DEPLOYMENTS} could not be deployed. See {log_path}")
            print(
                f"Ready: http://{HOST}:{port} (Ctrl-C stops it)\nFor commands: export PREFECT_API_URL={api}", flush=True
            )
            while server.poll() is None and worker.poll() is None:
                pause(1)
            sys.exit(f"The {'worker' if server.poll() is None else 'server'} has stopped. See {log_path}")


if __name__ == "__main__":
    main()
