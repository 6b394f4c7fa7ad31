"""Templates into self-contained files. A page extends layout.html, and finds its charts in charts.html."""

import base64
import hashlib
from contextlib import suppress
from functools import cache
from importlib.resources import files
from pathlib import Path
from typing import Any

from jinja2 import Environment, FileSystemBytecodeCache, PackageLoader, StrictUndefined
from jinja2.bccache import Bucket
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


def keep_compiled_templates() -> None:
    """In Jinja's own folder among the user's temporary files. Compiling takes longer than drawing a preview."""
    with suppress(OSError, RuntimeError):
        # What is compiled depends on the environment's settings too.
        settings = hashlib.sha256(Path(__file__).read_bytes()).hexdigest()[:12]
        environment().bytecode_cache = _OptionalCache(pattern=f"calib-{settings}-%s.cache")


class _OptionalCache(FileSystemBytecodeCache):
    """A full disk or a damaged entry costs only time."""

    def load_bytecode(self, bucket: Bucket) -> None:
        with suppress(Exception):
            super().load_bytecode(bucket)

    def dump_bytecode(self, bucket: Bucket) -> None:
        with suppress(OSError):
            super().dump_bytecode(bucket)


def _without_secrets(value: Any) -> Any:
    """Recipes, variables and messages may all quote a URL that holds a password."""
    return without_credentials(value) if isinstance(value, str) and not isinstance(value, Markup) else value
