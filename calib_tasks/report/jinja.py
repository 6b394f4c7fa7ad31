"""Templates into self-contained files. A page extends layout.html, and finds its charts in charts.html."""

import base64
import hashlib
from functools import cache
from importlib.resources import files
from typing import Any

from jinja2 import Environment, PackageLoader, StrictUndefined
from markupsafe import Markup

from calib_tasks.errors import counted
from calib_tasks.locations import without_credentials
from calib_tasks.report import formats
from calib_tasks.report.charts import Axis

_FILTERS = (
    formats.clipped,
    formats.compact,
    formats.decimals,
    formats.moment,
    formats.number,
    formats.percent,
    formats.printable,
    formats.signed,
    formats.whole,
    counted,
)


def render(template: str, **context: object) -> bytes:
    """`template` names a file in this package's templates folder."""
    return environment().get_template(template).render(context).encode(errors="replace")


def style_sheet(name: str) -> dict[str, str]:
    """What layout.html needs to hold it, and to allow it."""
    style = files("calib_tasks.report").joinpath(f"templates/{name}").read_text(encoding="utf-8")
    return {"style": Markup(style), "style_digest": base64.b64encode(hashlib.sha256(style.encode()).digest()).decode()}


@cache
def environment() -> Environment:
    jinja = Environment(
        loader=PackageLoader("calib_tasks.report"),
        autoescape=True,
        undefined=StrictUndefined,
        finalize=_without_secrets,
        trim_blocks=True,
        lstrip_blocks=True,
        auto_reload=False,
    )
    jinja.globals.update(style_sheet("style.css"), Axis=Axis)
    jinja.filters.update({function.__name__: function for function in _FILTERS})
    jinja.tests["known"] = formats.known
    return jinja


def _without_secrets(value: Any) -> Any:
    """Recipes, variables and messages may all quote a URL that holds a password."""
    return without_credentials(value) if isinstance(value, str) and not isinstance(value, Markup) else value
