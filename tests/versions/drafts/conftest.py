import pytest

from tests.versions.publishing import Survey


@pytest.fixture
def survey(tmp_path):
    return Survey(tmp_path)
