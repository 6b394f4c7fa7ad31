import uuid

import pytest

from calib_tasks.store import Store
from tests.orchestration.runs import amend


@pytest.fixture
def recipe(example):
    """The example, under a name that no other test has on the shared server."""
    amend(example, name=f"survey-{uuid.uuid4().hex[:12]}")
    return example


@pytest.fixture
def store(tmp_path):
    return Store(tmp_path / "store")
