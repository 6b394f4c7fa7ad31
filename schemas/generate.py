"""Writes the published contracts from the code: `make schemas`."""

import ast
import inspect
import json
from collections.abc import Iterator
from itertools import pairwise
from pathlib import Path
from typing import Any

import yaml
from pydantic import BaseModel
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

    def model_schema(self, schema: Any) -> dict[str, Any]:
        """Adds the fields' docstrings. pydantic's option for that reads them on import, which slows every command."""
        found, model = super().model_schema(schema), schema["cls"]
        for owner in reversed(model.__mro__[: model.__mro__.index(BaseModel)]):
            for name, text in field_docstrings(owner):
                found["properties"][model.model_fields[name].alias or name]["description"] = text
        return found


def field_docstrings(model: type) -> Iterator[tuple[str, str]]:
    for pair in pairwise(ast.parse(inspect.getsource(model)).body[0].body):
        match pair:
            case ast.AnnAssign(target=ast.Name(id=name)), ast.Expr(value=ast.Constant(value=str(text))):
                yield name, inspect.cleandoc(text)


def contracts() -> dict[str, str]:
    files = {}
    for model in (Recipe, Study, Manifest, Attempt):
        files[f"{model.__name__.lower()}.schema.json"] = (
            json.dumps(model.model_json_schema(schema_generator=ForEditors), indent=2, ensure_ascii=False) + "\n"
        )
    for contract in CONTRACTS:
        # Without pandera's version, so that the file changes only when the contract does.
        declared = {key: value for key, value in yaml.safe_load(contract.to_yaml()).items() if key != "version"}
        for column in declared["columns"].values():
            if column.get("dtype") == "str":  # Older releases of pandera name the same type so.
                column["dtype"] = "string[pyarrow]"
        files[f"{contract.name}.pandera.yaml"] = yaml.safe_dump(declared, sort_keys=False, allow_unicode=True)
    return files


if __name__ == "__main__":
    for name, text in contracts().items():
        (Path(__file__).parent / name).write_text(text, encoding="utf-8", newline="\n")
