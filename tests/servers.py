"""Real servers for tests, on loopback."""

import json
import os
import signal
import socket
import subprocess
import sys
import threading
import time
import urllib.request
import uuid
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from unittest import mock

LOOPBACK = "127.0.0.1"
PREFECT_QUIET = {
    "DO_NOT_TRACK": "1",
    "GX_ANALYTICS_ENABLED": "false",
    "PREFECT_SERVER_ANALYTICS_ENABLED": "false",
    "PREFECT_SERVER_UI_SHOW_PROMOTIONAL_CONTENT": "false",
    "PREFECT_CLOUD_ENABLE_ORCHESTRATION_TELEMETRY": "false",
    "PREFECT_TELEMETRY_ENABLE_RESOURCE_METRICS": "false",
}
_DIRECT = urllib.request.build_opener(urllib.request.ProxyHandler({}))
_REQUESTS = "/_requests"


def free_port() -> int:
    """A port that nothing listens on just now."""
    with socket.socket() as probe:
        probe.bind((LOOPBACK, 0))
        return probe.getsockname()[1]


@dataclass(frozen=True)
class S3Server:
    endpoint: str
    key: str = "dummy-access-key"
    secret: str = "dummy/secret-key"

    @property
    def options(self) -> dict[str, str]:
        """fsspec's storage options."""
        return {"endpoint_url": self.endpoint, "key": self.key, "secret": self.secret}

    @property
    def environment(self) -> dict[str, str]:
        """Sends any AWS client to this server, and keeps it from the user's files and the metadata service."""
        return {
            "AWS_ENDPOINT_URL": self.endpoint,
            "AWS_ENDPOINT_URL_S3": self.endpoint,
            "AWS_ACCESS_KEY_ID": self.key,
            "AWS_SECRET_ACCESS_KEY": self.secret,
            "AWS_DEFAULT_REGION": "us-east-1",
            "AWS_EC2_METADATA_DISABLED": "true",
            "AWS_CONFIG_FILE": os.devnull,
            "AWS_SHARED_CREDENTIALS_FILE": os.devnull,
            "NO_PROXY": LOOPBACK,
            "no_proxy": LOOPBACK,
        }

    def filesystem(self):
        import s3fs

        return s3fs.S3FileSystem(**self.options, skip_instance_cache=True, use_listings_cache=False)

    @contextmanager
    def requests(self) -> Iterator[list[str]]:
        """At the end, holds the method and path of each request that the server got meanwhile, but for listings."""

        def since_last_asked() -> list[str]:
            with _DIRECT.open(f"{self.endpoint}{_REQUESTS}") as answer:
                return json.load(answer)

        since_last_asked()
        yield (found := [])
        found += since_last_asked()

    def new_bucket(self) -> str:
        """The URL of a new, empty bucket."""
        bucket = f"test-{uuid.uuid4().hex}"
        self.filesystem().mkdir(bucket)
        return f"s3://{bucket}"


@contextmanager
def s3_server() -> Iterator[S3Server]:
    """moto's S3 server. While it runs, this process and its children have its `environment`."""
    import moto  # noqa: F401 (where it is absent, the test is skipped)

    command = [sys.executable, __file__]
    without_metadata = os.environ | {"AWS_EC2_METADATA_DISABLED": "true"}
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, env=without_metadata) as process:
        try:
            server = S3Server(f"http://{LOOPBACK}:{int(process.stdout.readline())}")
            with mock.patch.dict(os.environ, server.environment):
                os.environ.pop("AWS_PROFILE", None)
                yield server
        finally:
            process.kill()


@contextmanager
def prefect_server(home: Path, port: int | None = None) -> Iterator[str]:
    """`prefect server start` on the database in `home`, killed at the end. Yields the API's URL."""
    port = port or free_port()
    url = f"http://{LOOPBACK}:{port}/api"
    settings = {"PREFECT_HOME": str(home), "PREFECT_SERVER_API_PORT": str(port), "PREFECT_API_URL": url}
    # By default every server rewrites one copy of the UI, inside the installed package.
    settings["PREFECT_SERVER_UI_STATIC_DIRECTORY"] = str(home / "ui")
    settings["PREFECT_SERVER_SERVICES_EVENT_PERSISTER_FLUSH_INTERVAL"] = "0.2"
    command = [sys.executable, "-m", "prefect", "server", "start", "--host", LOOPBACK, "--port", str(port)]
    environment = os.environ | PREFECT_QUIET | settings
    with (
        (home / "server.log").open("wb") as log,
        subprocess.Popen(command, env=environment, stdout=log, stderr=log) as process,
    ):
        try:
            wait_until(lambda: process.poll() is not None or answers(f"{url}/health"), seconds=240)
            assert process.poll() is None, (home / "server.log").read_text()
            yield url
        finally:
            process.kill()


@contextmanager
def running(command: list, log: Path, **options) -> Iterator[subprocess.Popen]:
    """A process that writes to `log`, and is stopped with its children at the end: politely at first."""
    with log.open("wb") as file:
        process = subprocess.Popen(list(map(str, command)), stdout=file, stderr=file, start_new_session=True, **options)
    try:
        yield process
    finally:
        process.terminate()
        with suppress(subprocess.TimeoutExpired):
            process.wait(90)
        with suppress(ProcessLookupError):
            os.killpg(process.pid, signal.SIGKILL)
        process.wait()


@contextmanager
def dask_scheduler(folder: Path) -> Iterator[str]:
    """`dask scheduler`. Yields its address."""
    file = folder / "scheduler.json"
    options = ["--host", LOOPBACK, "--port", 0, "--dashboard-address", f"{LOOPBACK}:0", "--scheduler-file", file]
    with running([sys.executable, "-m", "dask", "scheduler", "--no-dashboard", *options], folder / "scheduler.log"):
        wait_until(lambda: file.exists() and file.read_text().rstrip().endswith("}"), seconds=240)
        yield json.loads(file.read_text())["address"]


def dask_worker(address: str, folder: Path) -> AbstractContextManager[subprocess.Popen]:
    """`dask worker`, without the nanny that would start it again."""
    options = ["--host", LOOPBACK, "--dashboard-address", f"{LOOPBACK}:0", "--no-dashboard", "--no-nanny"]
    command = [sys.executable, "-m", "dask", "worker", address, *options, "--nthreads", 1, "--local-directory", folder]
    return running(command, folder / f"worker-{uuid.uuid4().hex}.log")


def wait_until(condition, seconds=60):
    """The condition's first true value."""
    deadline = time.monotonic() + seconds
    while not (found := condition()):
        assert time.monotonic() < deadline, f"still waiting after {seconds} s"
        time.sleep(0.2)
    return found


def answers(url: str) -> bool:
    try:
        with _DIRECT.open(url, timeout=5):
            return True
    except OSError:
        return False


def _serve_s3() -> None:
    import logging

    from moto.server import create_backend_app
    from werkzeug.serving import make_server

    logging.getLogger("werkzeug").setLevel(logging.ERROR)
    application, lock = create_backend_app("s3"), threading.Lock()
    seen = []

    def one_at_a_time(environ, start_response):
        # S3 tests a write's condition and writes in one act; moto takes two.
        with lock:
            if environ["PATH_INFO"] == _REQUESTS:
                start_response("200 OK", [])
                answer, seen[:] = json.dumps(seen), []
                return [answer.encode()]
            if "list-type" not in environ["QUERY_STRING"]:
                seen.append(f"{environ['REQUEST_METHOD']} {environ['PATH_INFO']}")
            return application(environ, start_response)

    server = make_server(LOOPBACK, 0, one_at_a_time, threaded=True)
    threading.Thread(target=server.serve_forever, daemon=True).start()
    print(server.port, flush=True)
    sys.stdin.read()  # Returns when the tests' process ends, however it does.


if __name__ == "__main__":
    _serve_s3()
