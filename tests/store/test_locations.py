import errno
import threading
import traceback
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

import pytest

from calib_tasks import limits
from calib_tasks.errors import CalibError
from calib_tasks.locations import Unavailable, missing_driver, read_location, shown_location
from tests.servers import LOOPBACK, free_port


class StatusFromPath(BaseHTTPRequestHandler):
    def do_HEAD(self):
        self.send_response(int(self.path[1:4]))
        self.send_header("Content-Length", "2")
        self.end_headers()

    def do_GET(self):
        self.do_HEAD()
        self.wfile.write(b"id")


@pytest.fixture(scope="module")
def port():
    with ThreadingHTTPServer((LOOPBACK, 0), StatusFromPath) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        yield server.server_port
        server.shutdown()


def test_paths_and_urls_are_read(tmp_path, port):
    path = tmp_path / "a b[1]?.csv"
    path.write_bytes(b"id")
    locations = [path, str(path), path.as_uri(), f"http://{LOOPBACK}:{port}/200.csv?token=1"]
    assert [read_location(location) for location in locations] == [b"id"] * 4


def test_a_missing_driver_is_named():
    assert "pip install 'fsspec[http]'" in str(missing_driver("https://host.test/a.csv", "https"))


def test_refusals_name_the_cause(tmp_path, port, monkeypatch):
    (tmp_path / "big.csv").write_bytes(b"id")
    monkeypatch.setattr(limits, "FILE_BYTES", 1)
    causes = {
        tmp_path / "absent.csv": r"absent\.csv: it does not exist",
        tmp_path: "is a folder",
        tmp_path / "big.csv": "over the limit",
        f"http://{LOOPBACK}:{port}/200": "over the limit",
        "nosuch://a/b": "not a known kind of URL",
        "a\0b": "not a usable location",
    }
    for location, cause in causes.items():
        with pytest.raises(CalibError, match=cause) as refusal:
            read_location(location)
        assert not isinstance(refusal.value, Unavailable)


@pytest.mark.parametrize(("number", "kind"), [(errno.EACCES, CalibError), (errno.EIO, Unavailable)])
def test_only_some_faults_of_a_disk_can_pass(monkeypatch, number, kind):
    def fail(*arguments):
        raise OSError(number, "")

    with monkeypatch.context() as patch, pytest.raises(CalibError) as refusal:
        patch.setattr(Path, "open", fail)
        read_location(__file__)
    assert type(refusal.value) is kind


@pytest.mark.parametrize(
    ("status", "kind"), [(404, CalibError), (403, CalibError), (501, CalibError), (503, Unavailable), (0, Unavailable)]
)
def test_only_some_faults_of_a_server_can_pass_and_none_shows_credentials(port, status, kind):
    url = f"http://me:hunter2@{LOOPBACK}:{port if status else free_port()}/{status}.csv?t=hunter2"
    with pytest.raises(CalibError) as refusal:
        read_location(url)
    assert type(refusal.value) is kind
    assert "hunter2" not in "".join(traceback.format_exception(refusal.value))


@pytest.mark.parametrize(
    ("url", "shown"),
    [
        ("s3://key:se/cr+et@bucket/a.csv", "s3://bucket/a.csv"),
        ("https://token@host.test/a.csv?sig=1", "https://host.test/a.csv"),
        ("https://me:p@ss@host.test/a.csv", "https://host.test/a.csv"),
        ("https://host.test:8443/a@2.csv", "https://host.test:8443/a@2.csv"),
        ("zip://a.csv::sftp://me:secret@host.test/a.zip", "zip://a.csv::sftp://host.test/a.zip"),
    ],
)
def test_urls_are_shown_without_credentials(url, shown):
    assert shown_location(url) == shown
