"""The user's schema, from pandera's YAML. Only pandera's built-in checks are taken, so nothing in it is run as code."""

from collections.abc import Collection
from difflib import get_close_matches
from typing import Any

import pandera.pandas as pa
import yaml

from calib_tasks import limits
from calib_tasks.errors import CalibError
from calib_tasks.recipe.yaml_text import read_yaml
from calib_tasks.tables import decode_text

# Each check with what a value that fails it does.
RULES = {
    "equal_to": "not equal to {value}",
    "not_equal_to": "equal to {value}",
    "greater_than": "not above {min_value}",
    "greater_than_or_equal_to": "below {min_value}",
    "less_than": "not below {max_value}",
    "less_than_or_equal_to": "above {max_value}",
    "in_range": "outside the range from {min_value} to {max_value}",
    "isin": "that the schema does not list",
    "notin": "that the schema forbids",
    "str_matches": "not matching {pattern}",
    "str_contains": "without {pattern}",
    "str_startswith": "not starting with {string}",
    "str_endswith": "not ending with {string}",
    "str_length": "of the wrong length",
    "unique_values_eq": "",
}
_CHECKS = (*RULES, "eq", "ne", "gt", "ge", "lt", "le", "between")
_OPTIONS = ("check_name", "ignore_na", "raise_warning", "n_failure_cases", "error", "name", "title", "description")
_SHARED = ("name", "title", "description", "dtype", "checks", "coerce", "unique", "report_duplicates")
_OF_A_COLUMN = (*_SHARED, "nullable", "required", "regex")
_OF_THE_FRAME = (*_SHARED, "schema_type", "version", "api", "dataframe_library", "metadata", "columns", "index")
_OF_THE_FRAME += ("multiindex", "strict", "ordered", "unique_column_names")  # type: ignore[assignment]
_ALTERING = ("default", "drop_invalid_rows", "add_missing_columns")


def read_schema(name: str, data: bytes) -> pa.DataFrameSchema:
    from pandera.io.pandas_io import deserialize_schema

    limits.require(len(data), limits.RECIPE_BYTES, f"{name}: the size in bytes")
    text = decode_text(name, data)[0]
    read_yaml(name, text)  # Refuses bad syntax, repeated keys and aliases without end.
    advice = "Write it as `calib schema` prints one, or with pandera's `to_yaml`."
    try:
        document = yaml.safe_load(text)
        _require_known(name, document, _OF_THE_FRAME)
        columns = document.get("columns") or {}
        for part in [*(columns.values() if isinstance(columns, dict) else columns), *(document.get("index") or ())]:
            # Beside `checks`, pandera would pass over checks that are written as keys.
            _require_known(name, part, (*_OF_A_COLUMN, *(() if part.get("checks") is not None else _CHECKS)))
        schema = deserialize_schema(document)
    except CalibError:
        raise
    except Exception as error:
        raise CalibError(f"{name} is not a pandera schema.", [str(error).partition("\n")[0]], advice) from None
    if not (schema.columns or schema.checks or schema.unique):
        raise CalibError(f"{name} has no `columns` to check.", advice=advice)
    return schema


def _require_known(name: str, part: dict[str, Any], keys: Collection[str]) -> None:
    """Pandera passes over a key that it does not know, so a misspelt check would never fail."""
    for key, value in part.items():
        if key in _ALTERING and (value is None or value is False):
            continue
        if key in _ALTERING:
            advice = "Change the sample with its `columns` and `where`."
            raise CalibError(f"{name}: `{key}` would change the sample, which a schema only checks.", advice=advice)
        _require_among(name, "key", key, keys)
    checks = part.get("checks") or []
    named = [
        *(checks.items() if isinstance(checks, dict) else ()),
        *(item for item in part.items() if item[0] in _CHECKS),
    ]
    if not isinstance(checks, dict):
        named += [(check["options"]["check_name"], check) for check in checks]
    for check, settings in named:
        _require_among(name, "check", check, _CHECKS)
        if isinstance(settings, dict):
            for option in [*(settings.get("options") or ()), *({"groupby", "groups"} & settings.keys())]:
                _require_among(name, "option", option, _OPTIONS)


def _require_among(name: str, what: str, word: object, known: Collection[str]) -> None:
    if word not in known:
        close = get_close_matches(str(word), list(known), n=1)
        advice = f"Did you mean `{close[0]}`?" if close else f"Those that can stand here are {', '.join(known)}."
        raise CalibError(f"{name}: unknown {what} `{word}`.", advice=advice)
