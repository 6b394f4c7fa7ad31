import os
import subprocess
import sys
from pathlib import Path

import pytest
from pydantic import ValidationError

from calib_tasks import CalibError
from calib_tasks.blocks import CalibStore
from calib_tasks.flow import weighting_flow
from calib_tasks.store import Store
from tests.orchestration.runs import all_that_is_known, name_of, runs_named
from tests.servers import s3_server


def test_a_server_registers_the_block_as_it_starts(prefect):
    block_type = prefect.read_block_type_by_slug("calib-store")
    assert block_type.logo_url is None
    secrets = CalibStore.model_json_schema()["secret_fields"]
    assert secrets == ["access_key_id", "secret_access_key", "session_token"]


def test_the_entry_point_is_light():
    script = (
        "import sys, calib_tasks; assert 'prefect' not in sys.modules; "
        "import calib_tasks.blocks; print({'pandas', 'great_expectations'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", script], text=True) == "set()\n"


@pytest.mark.slow
def test_a_block_opens_store_and_inputs_on_s3_and_keeps_its_secrets(prefect, recipe, monkeypatch):
    name = name_of(recipe)
    with s3_server() as s3, monkeypatch.context() as patch:
        bucket, files = s3.new_bucket(), s3.filesystem()
        for file in recipe.parent.iterdir():
            files.pipe_file(f"{bucket}/in/{file.name}", file.read_bytes())
        for variable in ("AWS_ACCESS_KEY_ID", "AWS_SECRET_ACCESS_KEY"):
            patch.delenv(variable)
        assert os.environ["AWS_EC2_METADATA_DISABLED"] == "true"
        with pytest.raises(CalibError, match="no credentials"):
            weighting_flow(f"{bucket}/in/recipe.yaml", f"{bucket}/store")

        block = CalibStore(
            location=f"{bucket}/store", access_key_id=s3.key, secret_access_key=s3.secret, endpoint_url=s3.endpoint
        )
        block.save(name)
        versions = [weighting_flow(f"{bucket}/in/recipe.yaml", store).version for store in (f"block://{name}", block)]

        assert versions == [1, 2]
        assert Store(block.location, s3.options).verify(name) == []
        kept = b"".join(files.cat(files.find(block.location)).values()).decode(errors="replace")
    kept += "".join(all_that_is_known(prefect, run["id"], "publish") for run in runs_named(prefect, name))
    assert s3.key not in kept and s3.secret not in kept


def test_a_missing_block_is_refused(prefect, recipe, monkeypatch):
    monkeypatch.setenv("CALIB_STORE", "block://absent")
    monkeypatch.chdir(recipe.parent)
    with pytest.raises(CalibError, match="no valid Calib Store block named 'absent'"):
        weighting_flow(recipe)
    assert not Path("block:").exists()


@pytest.mark.parametrize(
    "fields", [{"location": "s3://id:hidden@bucket"}, {"location": "a", "access_key_id": "hidden"}]
)
def test_misplaced_credentials_are_refused_and_not_repeated(fields):
    with pytest.raises(ValidationError) as refusal:
        CalibStore(**fields)
    assert "hidden" not in str(refusal.value)
