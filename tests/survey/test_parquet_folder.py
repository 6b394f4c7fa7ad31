import pandas as pd
import pytest

from calib_tasks import CalibError
from calib_tasks.pipeline import Inputs


def write(folder, path, **columns):
    (folder / path).parent.mkdir(parents=True, exist_ok=True)
    pd.DataFrame(columns).to_parquet(folder / path)


def read(path):
    return Inputs.of({"name": "n", "sample": path}).sample(()).to_frame()


def test_partitions_become_columns(tmp_path):
    write(tmp_path, "month=01/area=Far%20North/part-10.parquet", id=[3], y=[1.5])
    write(tmp_path, "month=01/area=Far%20North/part-2.parquet", y=[1, 2], id=[1, 2])
    write(tmp_path, "month=02/area=__HIVE_DEFAULT_PARTITION__/part-0.parquet", id=[4], y=[None])
    write(tmp_path, "_temporary/part-0.parquet", id=[5], y=[0])
    (tmp_path / "_SUCCESS").touch()
    frame = read(tmp_path).fillna({"area": "", "y": 0})
    assert frame.to_dict("list") == {
        "y": [1, 2, 1.5, 0],
        "id": [1, 2, 3, 4],
        "month": ["01", "01", "01", "02"],
        "area": ["Far North"] * 3 + [""],
    }
    pd.testing.assert_frame_equal(read(tmp_path.as_uri()), read(tmp_path))


@pytest.mark.parametrize(
    ("path", "content", "message"),
    [
        ("b.parquet", {"other": [1]}, "different columns"),
        ("b.parquet", {"id": ["x"]}, "different types"),
        ("b.parquet", b"PAR1\x00 cut off", "damaged"),
        ("b.csv", b"id\n2\n", "not Parquet"),
        ("_delta_log/0.json", b"{}", "old rows"),
    ],
)
def test_a_folder_is_read_whole_or_not_at_all(tmp_path, path, content, message):
    write(tmp_path, "a.parquet", id=[1])
    if isinstance(content, dict):
        write(tmp_path, path, **content)
    else:
        (tmp_path / path).parent.mkdir(exist_ok=True)
        (tmp_path / path).write_bytes(content)
    with pytest.raises(CalibError, match=message):
        read(tmp_path)
