import pytest

from tests.versions.publishing import Survey


@pytest.fixture
def survey(tmp_path, monkeypatch):
    monkeypatch.setattr("calib_tasks.versions.draft.render_page", lambda _: b"")
    return Survey(tmp_path)
