import atexit
import os
import shutil
import sys
import tempfile
import traceback
from contextlib import contextmanager
from importlib.util import find_spec
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

from calib_tasks import CalibError
from tests.servers import PREFECT_QUIET, prefect_server

ROOT = Path(__file__).parent.parent

# Before Prefect is imported: tests never send analytics, and never touch the user's server or store.
os.environ.update(PREFECT_QUIET, PREFECT_HOME=tempfile.mkdtemp(prefix="prefect-"), AWS_EC2_METADATA_DISABLED="true")
# Prefect 3.6 keeps this in ~/.prefect, whatever PREFECT_HOME says.
os.environ["PREFECT_SERVER_MEMO_STORE_PATH"] = str(Path(os.environ["PREFECT_HOME"], "memo_store.toml"))
atexit.register(shutil.rmtree, os.environ["PREFECT_HOME"], ignore_errors=True)
for variable in ("PREFECT_API_URL", "PREFECT_API_KEY", "PREFECT_PROFILE", "CALIB_STORE"):
    os.environ.pop(variable, None)

settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")

EXTRAS = {"botocore", "build", "distributed", "moto", "playwright", "polars", "psycopg", "s3fs", "sklearn"}


def absent_extra(error: BaseException | None) -> str | None:
    """The extra that a test imports, or that the package asks for by name. Its own bare import is a fault."""
    if isinstance(error, ModuleNotFoundError) and error.name in EXTRAS:
        importer = Path(traceback.extract_tb(error.__traceback__)[-1].filename)
        return error.name if importer.is_relative_to(ROOT / "tests") else None
    if isinstance(error, CalibError) and "`boosted` extra" in str(error) and not find_spec("sklearn"):
        return "sklearn"
    return None


@contextmanager
def skipping_absent_extras():
    try:
        yield
    except Exception as error:
        if extra := absent_extra(error) or absent_extra(error.__cause__):
            pytest.skip(f"needs {extra}", allow_module_level=True)
        raise


class SkippingModule(pytest.Module):
    def collect(self):
        with skipping_absent_extras():
            return super().collect()


def pytest_pycollect_makemodule(module_path, parent):
    return SkippingModule.from_parent(parent, path=module_path)


@pytest.hookimpl(wrapper=True)
def pytest_runtest_call():
    with skipping_absent_extras():
        return (yield)


pytest_runtest_setup = pytest_runtest_call


@pytest.fixture(scope="session")
def prefect_url(tmp_path_factory):
    """A real Prefect server, started once."""
    with prefect_server(tmp_path_factory.mktemp("prefect")) as url:
        yield url
        if "prefect.flows" in sys.modules:
            from prefect.events.worker import EventsWorker
            from prefect.logging.handlers import APILogWorker

            # Otherwise they would try for a minute, at exit, to reach a server that is gone.
            APILogWorker.drain_all()
            EventsWorker.drain_all()


@pytest.fixture
def prefect(prefect_url, monkeypatch, tmp_path):
    """Points this process and its children at the server, and gives a client of it."""
    monkeypatch.setenv("PREFECT_HOME", str(tmp_path / "prefect-home"))
    monkeypatch.setenv("PREFECT_API_URL", prefect_url)
    from prefect.client.orchestration import get_client
    from prefect.settings import PREFECT_API_URL, temporary_settings

    with temporary_settings(updates={PREFECT_API_URL: prefect_url}), get_client(sync_client=True) as client:
        yield client


@pytest.fixture
def example(tmp_path):
    """The recipe of a copy of the labour force example, which the test may alter."""
    return Path(shutil.copytree(ROOT / "flows" / "labour_force", tmp_path / "labour_force")) / "recipe.yaml"
