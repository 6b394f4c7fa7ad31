import json
import runpy

import jsonschema
import pandera.pandas as pa
import pytest
import yaml

import calib_tasks
from tests.conftest import ROOT

SCHEMAS = ROOT / "schemas"


def test_the_published_schemas_are_current():
    published = {path.name: path.read_text(encoding="utf-8") for path in SCHEMAS.glob("*.*.*")}
    assert published == runpy.run_path(str(SCHEMAS / "generate.py"))["contracts"](), "run `make schemas`"


def test_the_published_table_schemas_load_in_pandera_and_judge_a_result(example):
    result = calib_tasks.weigh(example)
    weights, estimates = (
        pa.DataFrameSchema.from_yaml(SCHEMAS / f"{name}.pandera.yaml") for name in ("weights", "estimates")
    )
    assert len(weights.validate(result.weights)) == 3000 and len(estimates.validate(result.estimates)) == 11
    with pytest.raises(pa.errors.SchemaError):
        weights.validate(result.weights.assign(weight=float("inf")))


@pytest.mark.parametrize("survey", ["labour_force", "business", "household", "poll"])
def test_an_editor_that_uses_the_recipe_schema_accepts_the_examples(survey):
    schema = json.loads((SCHEMAS / "recipe.schema.json").read_text(encoding="utf-8"))
    recipe = yaml.safe_load((ROOT / "flows" / survey / "recipe.yaml").read_text(encoding="utf-8"))
    jsonschema.validate(recipe, schema)
    with pytest.raises(jsonschema.ValidationError):
        jsonschema.validate(recipe | {"desing": {}}, schema)


def test_the_manifest_schema_accepts_stored_manifests():
    schema = json.loads((SCHEMAS / "manifest.schema.json").read_text(encoding="utf-8"))
    manifests = list((ROOT / "tests" / "versions" / "frozen_store").glob("**/versions/*.json"))
    assert manifests
    for path in manifests:
        jsonschema.validate(json.loads(path.read_bytes()), schema)
