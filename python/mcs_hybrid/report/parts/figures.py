"""The style of figures and of each policy's line, and saving or embedding a figure.

Draw on a `new_figure()` inside `with paper_style():`. pyplot isn't used, so no display is needed.
"""

import base64
import io
import itertools
from collections.abc import Iterable
from contextlib import AbstractContextManager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import matplotlib
from markupsafe import Markup
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from mcs_hybrid.outputs import atomic_file

FORMATS = ("png", "svg", "pdf")
"""The file formats that each figure is saved in."""


@dataclass(frozen=True)
class PolicyStyle:
    """A policy's label and line. The marker and dashes distinguish it in greyscale."""

    label: str
    colour: str
    marker: str
    dashes: Any = "-"
    hollow: bool = False

    def line(self) -> dict[str, Any]:
        """Keywords for `Axes.plot`."""
        return {
            "label": self.label,
            "color": self.colour,
            "marker": self.marker,
            "linestyle": self.dashes,
            "markerfacecolor": "white" if self.hollow else self.colour,
        }


# Okabe and Ito's colours, then Paul Tol's muted ones: both are safe for colour-blind readers.
_BUILT_IN = {
    "optimum": PolicyStyle("Optimum (bound)", "#000000", "", (0, (5, 2))),
    "lookahead": PolicyStyle("Lookahead", "#0072B2", "o"),
    "gas": PolicyStyle("GAS", "#D55E00", "s"),
    "greedy": PolicyStyle("GAS, adding only", "#882255", "x", ":"),
    "gas-static": PolicyStyle("GAS, planned once", "#332288", "s", "-.", hollow=True),
    "paced": PolicyStyle("Paced", "#661100", "d"),
    "adapt-t": PolicyStyle("AdaptT", "#009E73", "^"),
    "adapt-s": PolicyStyle("AdaptS", "#E69F00", "D", hollow=True),
    "adapt-b": PolicyStyle("AdaptB", "#CC79A7", "v", hollow=True),
    "random": PolicyStyle("Random", "#777777", "+"),
}
_SPARE_COLOURS = ("#56B4E9", "#999933", "#AA4499", "#117733", "#44AA99")
_SPARE_MARKERS = ("*", "P", "X", "<", ">", "p", "h")

_STYLE: dict[Any, Any] = {
    "font.size": 8,
    "axes.titlesize": 8,
    "legend.fontsize": 7,
    "legend.frameon": False,
    "xtick.labelsize": 7,
    "ytick.labelsize": 7,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.linewidth": 0.6,
    "axes.grid": True,
    "axes.axisbelow": True,
    "grid.color": "#e6e6e6",
    "grid.linewidth": 0.5,
    "lines.linewidth": 1.1,
    "lines.markersize": 4,
    "lines.markeredgewidth": 0.9,
    "savefig.dpi": 300,
    "savefig.facecolor": "white",
    "text.parse_math": False,  # A user's label may hold a dollar sign.
    "text.usetex": False,
    "pdf.fonttype": 42,  # Publishers refuse the default, Type 3.
    "svg.hashsalt": "mcs-hybrid",
}
# Without a date in them, the same results give the same files.
_METADATA: dict[str, dict[str, Any]] = {"svg": {"Date": None}, "pdf": {"CreationDate": None}}


def policy_styles(policies: Iterable[str]) -> dict[str, PolicyStyle]:
    """Each policy's style. A policy that isn't built in gets the next spare colour and marker."""
    spare = zip(itertools.cycle(_SPARE_COLOURS), itertools.cycle(_SPARE_MARKERS))
    return {name: _BUILT_IN.get(name) or PolicyStyle(name, *next(spare)) for name in policies}


def paper_style() -> AbstractContextManager[None]:
    """A context manager that applies the style of every figure."""
    return matplotlib.rc_context(_STYLE)


def new_figure(width: float = 3.5, height: float = 2.9) -> Figure:
    """An empty figure, by default one column of a two-column paper wide. Sizes are in inches."""
    return Figure(figsize=(width, height), layout="constrained")


def _figure_bytes(figure: Figure, kind: str) -> bytes:
    """The figure as a file of one of `FORMATS`."""
    buffer = io.BytesIO()
    with paper_style():
        # Fix the layout, so that all formats match and each save draws only once.
        if engine := figure.get_layout_engine():
            engine.execute(figure)
            figure.set_layout_engine(None)
        figure.savefig(buffer, format=kind, metadata=_METADATA.get(kind))
    return buffer.getvalue()


def save_figure(figure: Figure, folder: Path, name: str) -> None:
    """Write `name.png`, `name.svg` and `name.pdf`."""
    for kind in FORMATS:
        with atomic_file(folder / f"{name}.{kind}") as stream:
            stream.write(_figure_bytes(figure, kind))


def embed_figure(figure: Figure, description: str) -> Markup:
    """An `<img>` that holds the figure as SVG. `description` is its text for screen readers."""
    data = base64.b64encode(_figure_bytes(figure, "svg")).decode("ascii")
    return Markup('<img src="data:image/svg+xml;base64,{}" alt="{}">').format(data, description)


def data_note(data: dict[str, Any]) -> str:
    """The note that marks a figure of synthetic traces, even if it is copied out of its report."""
    return "synthetic data" if data["synthetic"] else ""


def add_note(axes: Axes, note: str) -> None:
    """Write a note in small print above the top right corner."""
    if note:
        axes.set_title(note, loc="right", fontsize=6, color="#56606b", pad=2)
