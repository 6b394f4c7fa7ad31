"""Writes the published contracts from the code: `make schemas`."""

import json
from pathlib import Path
from typing import Any

import yaml
from pydantic.json_schema import GenerateJsonSchema

from calib_tasks import Recipe
from calib_tasks.contracts import CONTRACTS
from calib_tasks.simulation.study import Study
from calib_tasks.store import Attempt, Manifest


class ForEditors(GenerateJsonSchema):
    def tagged_union_schema(self, schema: Any) -> dict[str, Any]:
        """A value may fit two forms, as a name does where a list of names may be written as one."""
        forms = super().tagged_union_schema(schema)
        return {"anyOf": forms.pop("oneOf"), **forms}


def contracts() -> dict[str, str]:
    files = {}
    for model in (Recipe, Study, Manifest, Attempt):
        files[f"{model.__name__.lower()}.schema.json"] = (
            json.dumps(model.model_json_schema(schema_generator=ForEditors), indent=2, ensure_ascii=False) + "\n"
        )
    for contract in CONTRACTS:
        # Without pandera's version, so that the file changes only when the contract does.
        declared = {key: value for key, value in yaml.safe_load(contract.to_yaml()).items() if key != "version"}
        files[f"{contract.name}.pandera.yaml"] = yaml.safe_dump(declared, sort_keys=False, allow_unicode=True)
    return files


if __name__ == "__main__":
    for name, text in contracts().items():
        (Path(__file__).parent / name).write_text(text, encoding="utf-8", newline="\n")
