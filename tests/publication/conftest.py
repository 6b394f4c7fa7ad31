import pytest

from tests.audit.publishing import Survey


@pytest.fixture
def survey(tmp_path):
    return Survey(tmp_path)
