"""Exports to a folder and to S3."""

import errno
import itertools
import os
import stat
from pathlib import Path

import pytest

from calib_tasks import CalibError
from calib_tasks.handles import record_of
from calib_tasks.versions.erasure import erase_version
from calib_tasks.versions.export import Destination, export_version
from tests.servers import s3_server
from tests.versions.publishing import OTHER_TOTALS


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir() if path.is_file()}


@pytest.mark.parametrize("umask", [0o022, 0o077])
def test_files_follow_the_umask(survey, tmp_path, umask):
    version, before = survey.publish(), os.umask(umask)
    try:
        exported = export_version(version, Destination(tmp_path / "a/b"))
    finally:
        os.umask(before)
    assert sorted(exported.paths) == sorted(map(str, (tmp_path / "a/b").iterdir()))
    assert {stat.S_IMODE(Path(path).stat().st_mode) for path in exported.paths} == {0o666 & ~umask}


def test_a_fault_at_any_point_leaves_the_earlier_export_and_two_versions_never_mix(survey, tmp_path, monkeypatch):
    folder, first = tmp_path / "out", survey.publish()
    survey.write("totals.csv", OTHER_TOTALS)
    second = survey.publish()
    export_version(second, Destination(tmp_path / "new"))
    export_version(first, Destination(folder))
    old, new = contents(folder), contents(tmp_path / "new")

    def failing(real, numbers, point):
        def call(*arguments):
            now = contents(folder)
            assert now.items() <= old.items() or now.items() <= new.items()
            assert len(now) == 5 or "report.html" not in now
            if next(numbers) == point:
                raise OSError(errno.ENOSPC, "")
            return real(*arguments)

        return call

    for point in range(15):
        with monkeypatch.context() as patch, pytest.raises(CalibError, match="no space left"):
            numbers = itertools.count()
            for name in ("write_bytes", "replace"):
                patch.setattr(Path, name, failing(getattr(Path, name), numbers, point))
            export_version(second, Destination(folder))
        assert contents(folder) == old and len(list(folder.iterdir())) == 5
    export_version(second, Destination(folder))
    assert contents(folder) == new != old


def test_what_is_in_the_way_is_refused_and_kept(survey, tmp_path):
    (tmp_path / "out/weights.csv").mkdir(parents=True)
    with pytest.raises(CalibError, match=r"weights\.csv is a folder"):
        export_version(survey.publish(), Destination(tmp_path / "out"))
    assert [path.name for path in (tmp_path / "out").iterdir()] == ["weights.csv"]
    with pytest.raises(CalibError, match="not a directory"):
        Destination(survey.folder / "totals.csv" / "out").require_writable()
    with pytest.raises(CalibError, match="Name a folder"):
        Destination("memory://out")


def test_an_erased_version_exports_its_figures_and_says_so(survey, tmp_path):
    version = survey.publish()
    export_version(version, Destination(tmp_path / "out"))
    erase_version(record_of(version).store, "small", 1, "Expired")
    exported = export_version(version, Destination(tmp_path / "out"))
    assert [Path(path).name for path in exported.paths] == ["estimates.csv", "tables.html", "tables.xlsx"]
    assert "only its figures" in exported.notices[0] and "weights.csv, report.html" in exported.notices[1]


def test_s3(survey, tmp_path):
    with s3_server() as s3:
        url, filesystem = f"{s3.new_bucket()}/out", s3.filesystem()
        Destination(url, s3.options).require_writable()
        assert filesystem.find(url) == []
        for totals in (None, OTHER_TOTALS):
            if totals:
                survey.write("totals.csv", totals)
            version = survey.publish()
            exported = export_version(version, Destination(f"{url}/", s3.options))
        export_version(version, Destination(tmp_path / "out"))
        found = {path.rpartition("/")[2]: filesystem.cat_file(path) for path in filesystem.find(url)}
        assert found == contents(tmp_path / "out") and exported.paths[-1] == f"{url}/report.html"
        assert filesystem.info(exported.paths[-1])["ContentType"].startswith("text/html")
        with pytest.raises(CalibError, match=r"bucket.*does not exist"):
            Destination("s3://no-such-bucket/out", s3.options).require_writable()
