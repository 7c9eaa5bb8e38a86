"""How policies look, and how figures are styled and saved.

Draw and save inside `with paper_style():`, on a `new_figure()`, and pass
`**looks(policies)[policy].line()` to `plot`. No pyplot: nothing here needs a display.
"""

import io
import itertools
from collections.abc import Iterable
from contextlib import AbstractContextManager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import matplotlib
from matplotlib.figure import Figure

from mcs_hybrid.outputs import atomic_file

COLUMN_INCHES = 3.5
FORMATS = ("png", "svg", "pdf")


@dataclass(frozen=True)
class Look:
    """A policy's name in legends, and its line. Marker and dashes tell it apart in greyscale."""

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
    "optimum": Look("Optimum (bound)", "#000000", "", (0, (5, 2))),
    "lookahead": Look("Lookahead", "#0072B2", "o"),
    "gas": Look("GAS", "#D55E00", "s"),
    "greedy": Look("GAS, adding only", "#882255", "x", ":"),
    "gas-static": Look("GAS, planned once", "#332288", "s", "-.", hollow=True),
    "adapt-t": Look("AdaptT", "#009E73", "^"),
    "adapt-s": Look("AdaptS", "#E69F00", "D", hollow=True),
    "adapt-b": Look("AdaptB", "#CC79A7", "v", hollow=True),
    "random": Look("Random", "#777777", "+"),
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


def looks(policies: Iterable[str]) -> dict[str, Look]:
    """Each policy's look. Built-in ones are fixed; others take spare ones in the order given."""
    spare = zip(itertools.cycle(_SPARE_COLOURS), itertools.cycle(_SPARE_MARKERS))
    return {name: _BUILT_IN.get(name) or Look(name, *next(spare)) for name in policies}


def paper_style() -> AbstractContextManager[None]:
    """The style of every figure, for the length of a `with` block."""
    return matplotlib.rc_context(_STYLE)


def new_figure(width: float = COLUMN_INCHES, height: float = 2.9) -> Figure:
    """An empty figure, by default one column of a two-column paper wide. Sizes are in inches."""
    return Figure(figsize=(width, height), layout="constrained")


def figure_bytes(figure: Figure, kind: str) -> bytes:
    """The figure as a file of one of `FORMATS`."""
    buffer = io.BytesIO()
    with paper_style():
        # Laid out once: every format then matches, and each save draws once, not twice.
        if engine := figure.get_layout_engine():
            engine.execute(figure)
            figure.set_layout_engine(None)
        figure.savefig(buffer, format=kind, metadata=_METADATA.get(kind))
    return buffer.getvalue()


def save_figure(figure: Figure, folder: Path, name: str) -> None:
    """Write `name.png`, `name.svg` and `name.pdf`."""
    for kind in FORMATS:
        with atomic_file(folder / f"{name}.{kind}") as stream:
            stream.write(figure_bytes(figure, kind))


def data_note(data: dict[str, Any]) -> str:
    """What a figure must say of its traces, wherever it is pasted."""
    return "synthetic data" if data["synthetic"] else ""
