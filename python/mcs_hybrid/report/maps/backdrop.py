"""Draws a map's backdrop: a grey picture of where a fleet has driven, made from its fixes alone.

The picture looks like a street map, but no street network is involved. A leg is the straight line
between two consecutive fixes. Legs between fixes a minute apart cut corners, so a leg is drawn only
if it is short or in line with a neighbouring leg. Every fix is drawn as a dot.
"""

import base64
import io
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray
from PIL import Image
from scipy.ndimage import uniform_filter

from mcs_hybrid.arrays import Bools, Floats, Ints, enumerate_runs
from mcs_hybrid.campaign.spec import CampaignSpec
from mcs_hybrid.geo import METRES_PER_DEGREE, Box
from mcs_hybrid.traces import Traces
from mcs_hybrid.traces.paths import Paths

_MAX_PIXELS = 1800
"""The most pixels along the picture's longer side."""
_MIN_PIXEL_M = 5.0
"""The smallest width of a pixel, in metres."""
_MAX_FIXES = 2_000_000
"""A fleet with more fixes than this is sampled."""
_MAX_DOTS = 1_500_000
"""The most dots that are drawn along legs."""
_SHORT_LEG_M = 60
"""A leg shorter than this many metres is drawn whatever its direction."""
_MAX_LEG_M = 1500
"""A leg longer than this many metres is never drawn."""
_MAX_BEND_M = 10
"""Two legs are in line if the fix between them is within this many metres of a straight line."""
_COLOUR = (88, 100, 114)
"""The red, green and blue of every pixel."""
_OPACITIES = (0, 50, 95, 150)
"""The opacity of each of the four shades, out of 255."""

_Points: TypeAlias = NDArray[np.complex64]
"""Metres east (the real part) and south (the imaginary part) of the box's north-west corner."""


def traces_backdrop(traces: Traces, box: Box) -> str:
    """The backdrop of a fleet's traces."""
    track, lat, lon = (
        traces.fixes[name].to_physical().to_numpy() for name in ("user", "lat", "lon")
    )
    return draw_backdrop(track, lat, lon, box)


def campaign_backdrop(spec: CampaignSpec, fleet: Paths) -> str:
    """The backdrop of a live campaign, from its latest fixes and its history.

    The history is stored as paths or, if the campaign needs none, as unconnected positions.
    """
    history = spec.training
    has_paths = len(history.paths.cut) > 0
    past = history.paths.paths if has_paths else history.positions
    track = history.paths.paths.track if has_paths else np.arange(len(past.lat))
    lat, lon = np.append(fleet.lat, past.lat), np.append(fleet.lon, past.lon)
    return draw_backdrop(np.append(fleet.track, len(fleet.users) + track), lat, lon, spec.grid.box)


def draw_backdrop(track: Ints, lat: Floats, lon: Floats, box: Box) -> str:
    """A transparent PNG that fills `box`, as a `data:` URI. Its pixels are even in degrees.

    The fixes must be sorted by track and then by time.
    """
    if len(lat) > _MAX_FIXES:  # Sample runs of 1,000 consecutive fixes, so that legs remain.
        runs = np.linspace(0, len(lat) - 1000, _MAX_FIXES // 1000).astype(np.int64)
        kept = (runs[:, None] + np.arange(1000)).ravel()
        track, lat, lon = np.arange(len(kept)) // 1000 << 32 | track[kept], lat[kept], lon[kept]
    east = METRES_PER_DEGREE * np.cos(np.radians((box.south + box.north) / 2))
    size = np.array([(box.east - box.west) * east, (box.north - box.south) * METRES_PER_DEGREE])
    points = (lon - box.west) * east + 1j * (box.north - lat) * METRES_PER_DEGREE
    points, inside = points.astype(np.complex64), box.contains(lat, lon)
    # With few fixes the pixels are larger, or the dots would be too sparse to form lines.
    pixels = np.clip(3 * np.sqrt(inside.sum()), 400, _MAX_PIXELS)
    shape = np.ceil(size / max(size.max() / pixels, _MIN_PIXEL_M)).astype(np.int64)
    pixel = size / shape
    legs = np.where(track[1:] == track[:-1], np.diff(points), np.nan)
    drawn = np.flatnonzero(_is_drawn(legs) & (inside[1:] | inside[:-1]))
    dots = _dots_along(points[drawn], legs[drawn], float(pixel.min()))
    png = _to_png(_histogram(points[inside], pixel, shape) + _histogram(dots, pixel, shape))
    return f"data:image/png;base64,{base64.b64encode(png).decode('ascii')}"


def _is_drawn(legs: _Points) -> Bools:
    length = np.abs(legs)
    with np.errstate(invalid="ignore", divide="ignore"):
        turn = legs[1:] * legs[:-1].conj()
        bend = np.abs(turn.imag) / np.abs(legs[1:] + legs[:-1])
    # A leg that is much shorter than its neighbour is no evidence that the neighbour was straight.
    similar = np.minimum(length[1:], length[:-1]) > 0.25 * np.maximum(length[1:], length[:-1])
    straight = (turn.real > 0) & (bend < _MAX_BEND_M) & similar
    drawn = length < _SHORT_LEG_M
    drawn[1:] |= straight
    drawn[:-1] |= straight
    return np.asarray(drawn & (length > 2 * _MIN_PIXEL_M) & (length < _MAX_LEG_M))


def _dots_along(starts: _Points, legs: _Points, spacing: float) -> _Points:
    """Points along the legs, or along as many of the legs as `_MAX_DOTS` allows."""
    counts = np.ceil(np.abs(legs) / spacing).astype(np.int64)
    kept = slice(None, None, int(counts.sum()) // _MAX_DOTS + 1)
    leg, index = enumerate_runs(counts[kept])
    return np.asarray(starts[kept][leg] + legs[kept][leg] * (index / counts[kept][leg]))


def _histogram(points: _Points, pixel: Floats, shape: Ints) -> Ints:
    """The points in each pixel. Consecutive points in one pixel (a stopped vehicle) count once."""
    column, row = np.floor(points.real / pixel[0]), np.floor(points.imag / pixel[1])
    inside = (column >= 0) & (column < shape[0]) & (row >= 0) & (row < shape[1])
    cell = (row[inside] * shape[0] + column[inside]).astype(np.int64)
    cell = cell[np.diff(cell, prepend=-1) != 0]
    return np.bincount(cell, minlength=shape.prod()).reshape(shape[::-1])


def _to_png(counts: Ints) -> bytes:
    """Shade each pixel by its contrast with its surroundings, so that busy areas keep detail."""
    smooth = (counts + 2 * uniform_filter(counts.astype(np.float32), 3)) / 3
    contrast = smooth / (uniform_filter(smooth, 15) + 0.35)
    shades = np.digitize(contrast, (0.9, 1.6, 2.6)).astype(np.uint8)
    image, buffer = Image.fromarray(shades), io.BytesIO()
    image.putpalette(_COLOUR * len(_OPACITIES))
    image.save(buffer, "png", bits=2, transparency=bytes(_OPACITIES))
    return buffer.getvalue()
