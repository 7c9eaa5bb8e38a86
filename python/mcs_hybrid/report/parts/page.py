"""Renders self-contained HTML pages from the templates in `report/templates`.

A page's template extends `base.html`, fills the block `body` and is given a `title`. Every value is
escaped unless it is `Markup`, as figures and maps are. `macros.html` has the tables. The CSS class
`pair` puts two things side by side on a wide screen, `note` is small print and `warning` a notice.
"""

from collections.abc import Mapping
from functools import cache
from pathlib import Path
from typing import Any

import jinja2
from markupsafe import Markup

from mcs_hybrid import _core
from mcs_hybrid.outputs import atomic_file


@cache
def _templates() -> jinja2.Environment:
    templates = jinja2.Environment(
        loader=jinja2.PackageLoader("mcs_hybrid.report"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    templates.policies["json.dumps_kwargs"] = {"separators": (",", ":")}  # A map's data is large.
    return templates


def render(template: str, /, **values: Any) -> Markup:
    """Render a template of `report/templates`."""
    return Markup(_templates().get_template(template).render(version=_core.__version__, **values))


def write_page(path: Path, template: str, /, **values: Any) -> None:
    """Render a page and write it atomically."""
    with atomic_file(path) as stream:
        # A file name that isn't valid Unicode reaches here as lone surrogates.
        stream.write(render(template, **values).encode("utf-8", "replace"))


def format_settings(settings: Mapping[str, Any], none: str = "none") -> dict[str, str]:
    """The names and values of settings as a page shows them. `none` is the text for None."""

    def text(value: Any) -> str:
        if isinstance(value, list):
            return ", ".join(map(str, value))
        if isinstance(value, bool):
            return "yes" if value else "no"
        if isinstance(value, float):
            return str(value).removesuffix(".0")
        return none if value is None else str(value)

    return {name.replace("_", " "): text(value) for name, value in settings.items()}
