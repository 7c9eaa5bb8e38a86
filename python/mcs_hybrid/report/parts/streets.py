"""Draws the streets that a fleet has driven, from its fixes alone.

Fixes a minute apart cut corners, so most legs between them aren't drawn. The fixes themselves lie
on streets. A leg joins them only if it is short, or carries straight on from the leg before it.
"""

import base64
import io
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray
from PIL import Image
from scipy.ndimage import uniform_filter

from mcs_hybrid.arrays import Bools, Floats, Ints, enumerate_runs
from mcs_hybrid.geo import METRES_PER_DEGREE, Box
from mcs_hybrid.traces import Traces

MAX_PIXELS = 1800
"""Along the longer side."""
_FINEST_M = 5.0
_MOST_FIXES = 2_000_000
_MOST_DOTS = 1_500_000
_SHORT_M, _LONGEST_M, _OFF_LINE_M = 60, 1500, 10
_INK, _OPACITIES = (88, 100, 114), (0, 50, 95, 150)

_Points: TypeAlias = NDArray[np.complex64]
"""East and south of the box's north-west corner, in metres."""


@dataclass(frozen=True)
class Streets:
    """A transparent PNG that fills `box`, north up, with rows and columns even in degrees."""

    box: Box
    png: bytes

    @property
    def uri(self) -> str:
        """The picture as an address that needs no host."""
        return f"data:image/png;base64,{base64.b64encode(self.png).decode('ascii')}"


def streets_of(traces: Traces, box: Box) -> Streets:
    """The streets of a fleet's traces."""
    user, lat, lon = (
        traces.fixes[name].to_physical().to_numpy() for name in ("user", "lat", "lon")
    )
    return draw_streets(user, lat, lon, box)


def draw_streets(user: Ints, lat: Floats, lon: Floats, box: Box) -> Streets:
    """The streets of fixes that are sorted by user and then by time."""
    if len(lat) > _MOST_FIXES:  # Runs of fixes are kept, not single ones, so that legs survive.
        runs = np.linspace(0, len(lat) - 1000, _MOST_FIXES // 1000).astype(np.int64)
        kept = (runs[:, None] + np.arange(1000)).ravel()
        user, lat, lon = np.arange(len(kept)) // 1000 << 32 | user[kept], lat[kept], lon[kept]
    east = METRES_PER_DEGREE * np.cos(np.radians((box.south + box.north) / 2))
    size = np.array([(box.east - box.west) * east, (box.north - box.south) * METRES_PER_DEGREE])
    at = ((lon - box.west) * east + 1j * (box.north - lat) * METRES_PER_DEGREE).astype(np.complex64)
    inside = box.contains(lat, lon)
    shape = np.ceil(size / _pixel_m(size, int(inside.sum()))).astype(np.int64)
    legs = np.where(user[1:] == user[:-1], np.diff(at), np.nan)
    pixel = size / shape
    drawn = np.flatnonzero(_on_a_street(legs) & (inside[1:] | inside[:-1]))
    dots = _dots(at[drawn], legs[drawn], float(pixel.min()))
    ink = _count(at[inside], pixel, shape) + _count(dots, pixel, shape)
    return Streets(box, _png(ink))


def _pixel_m(size: Floats, fixes: int) -> float:
    """Few fixes get large pixels, or they would be dust."""
    return float(max(size.max() / np.clip(3 * np.sqrt(fixes), 400, MAX_PIXELS), _FINEST_M))


def _on_a_street(legs: _Points) -> Bools:
    length = np.abs(legs)
    with np.errstate(invalid="ignore", divide="ignore"):
        turn = legs[1:] * legs[:-1].conj()
        off_line = np.abs(turn.imag) / np.abs(legs[1:] + legs[:-1])
    # A leg much shorter than its neighbour says nothing of where that one ran.
    alike = np.minimum(length[1:], length[:-1]) > 0.25 * np.maximum(length[1:], length[:-1])
    straight = (turn.real > 0) & (off_line < _OFF_LINE_M) & alike
    drawn = length < _SHORT_M
    drawn[1:] |= straight
    drawn[:-1] |= straight
    return np.asarray(drawn & (length > 2 * _FINEST_M) & (length < _LONGEST_M))


def _dots(starts: _Points, legs: _Points, apart: float) -> _Points:
    """Points along the legs, or along as many of them as `_MOST_DOTS` allows."""
    counts = np.ceil(np.abs(legs) / apart).astype(np.int64)
    some = slice(None, None, int(counts.sum()) // _MOST_DOTS + 1)
    leg, nth = enumerate_runs(counts[some])
    return np.asarray(starts[some][leg] + legs[some][leg] * (nth / counts[some][leg]))


def _count(at: _Points, pixel: Floats, shape: Ints) -> Ints:
    column, row = np.floor(at.real / pixel[0]), np.floor(at.imag / pixel[1])
    inside = (column >= 0) & (column < shape[0]) & (row >= 0) & (row < shape[1])
    cell = (row[inside] * shape[0] + column[inside]).astype(np.int64)
    cell = cell[np.diff(cell, prepend=-1) != 0]  # Waiting at the lights makes no street.
    return np.bincount(cell, minlength=shape.prod()).reshape(shape[::-1])


def _png(ink: Ints) -> bytes:
    """Four shades. A pixel counts against its surroundings, so a busy centre isn't one blot."""
    smooth = (ink + 2 * uniform_filter(ink.astype(np.float32), 3)) / 3
    around = uniform_filter(smooth, 15)
    contrast = smooth / (around + 0.35)
    shades = np.digitize(contrast, (0.9, 1.6, 2.6)).astype(np.uint8)
    image, buffer = Image.fromarray(shades), io.BytesIO()
    image.putpalette(_INK * len(_OPACITIES))
    image.save(buffer, "png", bits=2, transparency=bytes(_OPACITIES))
    return buffer.getvalue()
