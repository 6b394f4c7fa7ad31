import pytest

from tests.versions.publishing import Survey, skip_weights_gate


@pytest.fixture
def survey(tmp_path, monkeypatch):
    skip_weights_gate(monkeypatch)
    monkeypatch.setattr("calib_tasks.versions.draft.render_page", lambda _: b"")
    return Survey(tmp_path)
