"""A suite file's YAML or JSON, read so that `yes`, `01` and `1.50` keep the spelling they were typed in."""

import json
import re
from collections import Counter
from dataclasses import dataclass
from typing import Any, NoReturn

import yaml

from calib_tasks import limits
from calib_tasks.errors import CalibError

# YAML's aliases let a small file stand for a huge one.
VALUES_ALLOWED = 1_000_000
_EXPONENT = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)[eE][-+]?\d+$")


@dataclass(frozen=True)
class Unquoted:
    """A number, truth value or date. As an argument it is its `value`; as a code or a column, its `text`."""

    text: str
    value: Any


class _Loader(yaml.SafeLoader):
    def construct_mapping(self, node: yaml.MappingNode, deep: bool = False) -> dict[Any, Any]:
        _refuse_repeats([str(key.value) for key, _ in node.value if isinstance(key, yaml.ScalarNode)])
        return super().construct_mapping(node, deep)


def _unquoted(loader: yaml.SafeLoader, node: yaml.ScalarNode) -> Unquoted:
    return Unquoted(node.value, yaml.SafeLoader.yaml_constructors[node.tag](loader, node))


for _tag in ("bool", "int", "float", "timestamp"):
    _Loader.add_constructor(f"tag:yaml.org,2002:{_tag}", _unquoted)
# YAML 1.1 takes 1e6 for text.
_Loader.add_implicit_resolver("tag:yaml.org,2002:float", _EXPONENT, list("-+.0123456789"))


def parse_document(name: str, text: str) -> Any:
    limits.require(len(text), limits.RECIPE_BYTES, f"{name}: the size")
    try:
        document = _json_or_yaml(text.removeprefix("\ufeff"))
    except yaml.MarkedYAMLError as error:
        line = f", line {error.problem_mark.line + 1}" if error.problem_mark else ""
        raise CalibError(f"{name}{line}: not valid YAML or JSON: {error.problem}.", advice="Correct it.") from None
    except (yaml.YAMLError, ValueError, KeyError, AttributeError) as error:
        raise CalibError(f"{name}: not valid YAML or JSON: {error}.", advice="Correct it.") from None
    except RecursionError:
        _too_large(name)
    _require_modest(name, document)
    return document


def _json_or_yaml(text: str) -> Any:
    try:  # JSON first, since YAML refuses the tabs that JSON may be indented with.
        return json.loads(
            text,
            parse_int=lambda typed: Unquoted(typed, int(typed)),
            parse_float=lambda typed: Unquoted(typed, float(typed)),
            object_pairs_hook=_json_object,
        )
    except json.JSONDecodeError:
        return yaml.load(text, _Loader)


def _json_object(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    _refuse_repeats([key for key, _ in pairs])
    return dict(pairs)


def _refuse_repeats(keys: list[str]) -> None:
    """The later of two equal keys would drop the earlier one's checks without a word."""
    for key, count in Counter(keys).items():
        if count > 1:
            raise ValueError(f"the key {key!r} is repeated")


def _require_modest(name: str, document: Any) -> None:
    level, seen = [document], 0
    for _ in range(limits.RECIPE_NESTING):
        containers = [value for value in level if isinstance(value, dict | list | tuple)]
        seen += sum(map(len, containers))
        if seen > VALUES_ALLOWED:
            _too_large(name)
        level = [item for value in containers for item in (value.values() if isinstance(value, dict) else value)]
    if level:
        _too_large(name)


def _too_large(name: str) -> NoReturn:
    raise CalibError(f"{name} is nested too deeply or holds too many values.", advice="Simplify it.") from None


def as_values(node: Any) -> Any:
    if isinstance(node, dict):
        return {as_text(key): as_values(item) for key, item in node.items()}
    if isinstance(node, list):
        return [as_values(item) for item in node]
    return node.value if isinstance(node, Unquoted) else node


def as_text(node: Any) -> Any:
    """Scalars and lists of them as typed. Nulls and mappings stay what they are."""
    if isinstance(node, list):
        return [as_text(item) for item in node]
    if isinstance(node, bool):
        return str(node).lower()
    return node.text if isinstance(node, Unquoted) else as_values(node)
