"""Self-contained HTML pages, from the templates in `report/templates`.

A page's template starts with `{% extends "base.html" %}`, fills `{% block body %}` and is given a
`title`. Every value is escaped unless it is `Markup`, as `embed_figure` and `map_fragment` return.
`{% from "parts.html" import table, facts %}` gives `table(header, rows)`, whose first column is
text and the rest numbers, and `facts(mapping)`. `<div class="pair">` sets two things side by side
on a wide screen; `class="note"` is small print and `class="warning"` stands out.
"""

import base64
from functools import cache
from pathlib import Path
from typing import Any

import jinja2
from markupsafe import Markup
from matplotlib.figure import Figure

from mcs_hybrid import _core
from mcs_hybrid.outputs import atomic_file
from mcs_hybrid.report.parts.style import figure_bytes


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
    """A template of `report/templates`, filled in."""
    return Markup(_templates().get_template(template).render(version=_core.__version__, **values))


def write_page(path: Path, template: str, /, **values: Any) -> None:
    """Render a page and write it, whole or not at all."""
    with atomic_file(path) as stream:
        # A file name that isn't valid Unicode reaches here as lone surrogates.
        stream.write(render(template, **values).encode("utf-8", "replace"))


def embed_figure(figure: Figure, description: str) -> Markup:
    """An `<img>` that holds the figure as SVG. `description` is its text for screen readers."""
    data = base64.b64encode(figure_bytes(figure, "svg")).decode("ascii")
    return Markup('<img src="data:image/svg+xml;base64,{}" alt="{}">').format(data, description)
