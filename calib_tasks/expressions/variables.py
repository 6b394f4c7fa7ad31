"""Variables such as {period}, in paths, queries and an expression's texts."""

import re
from collections.abc import Mapping

from calib_tasks.errors import CalibError

VARIABLE = re.compile(r"\{([A-Za-z_]\w*)\}")


def variables_in(template: str) -> list[str]:
    return VARIABLE.findall(template)


def filled(template: str, variables: Mapping[str, str]) -> str:
    if unset := [name for name in variables_in(template) if name not in variables]:
        raise CalibError(
            f"{template}: the variable {{{unset[0]}}} has no value.",
            advice=f"Give one with `--set {unset[0]}=…`, or in the `variables` argument or flow parameter.",
        )
    return VARIABLE.sub(lambda found: variables[found[1]], template)
