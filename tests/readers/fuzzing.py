"""The property that fuzzing checks: a reader returns clean rows or raises InputError."""

import contextlib
import logging

import polars as pl
import shapely

from mcs_hybrid.errors import InputError
from mcs_hybrid.readers.columns_by_name import LAT, LON, Field
from mcs_hybrid.readers.read_table import read_table
from mcs_hybrid.traces import default_box, read_traces
from tests.readers.formats.test_delimited import HEADERS, SAVED
from tests.readers.formats.test_formats import FILES
from tests.readers.time.test_resolve_to_utc import TIME_FORMATS
from tests.samples import GEOLIFE_TITLE, GPX, HEADER, spelled

SEEDS = [
    seed.encode() if isinstance(seed, str) else seed
    for seed in [
        *FILES.values(),
        *SAVED.values(),
        *(f"{header}\n{spelled(row)}" for header, row in HEADERS.items()),
        *(HEADER + f'a,"{stamp}",41.9,12.5\n' * 3 for stamp in TIME_FORMATS),
        GPX,
        GEOLIFE_TITLE + spelled("{lat},{lon},0,492,39744.12,{date},{clock}"),
        spelled("{user},{time},116.5,39.9"),
        spelled("{lat} {lon} 0 1212303576"),
    ]
]
TOKENS = [
    *(bytes([byte]) for byte in b"\"',;\t\n\r \0\xff\xe9.-+:/()[]{}<>&eTZ09"),
    *(
        text.encode()
        for text in ["nan", "inf", "1e999", "9" * 30, "\u0663", "\u00b2", "\ufeff", "\\ud800"]
    ),
]


def mutate(data, rng):
    """Delete, copy or replace a few bytes."""
    for _ in range(rng.randint(1, 4)):
        at, other = rng.randrange(len(data) + 1), rng.randrange(len(data) + 1)
        insert = rng.choice([b"", rng.choice(TOKENS), rng.randbytes(1), data[other : other + 20]])
        data = data[:at] + insert + data[at + rng.choice([0, len(insert), rng.randrange(9)]) :]
    return data


def check(path):
    """Check the property on a file, and return whether the file was read as traces."""
    logging.disable(logging.WARNING)
    try:
        _check_table(path)
        _check_shapes(path)
        traces = read_traces(path)
    except InputError as error:
        assert str(error).isprintable()
        return False
    finally:
        logging.disable(logging.NOTSET)
    fixes = traces.fixes
    assert fixes.equals(fixes.unique(["user", "time"]).drop_nulls().sort("user", "time"))
    assert (
        fixes.select((pl.col("lat").abs() <= 90) & (pl.col("lon").abs() <= 180)).to_series().all()
    )
    assert tuple(sorted(set(fixes["user"]))) == traces.users
    assert 1980 <= traces.first.year <= traces.last.year <= 2100
    assert default_box(traces).contains(fixes["lat"].to_numpy(), fixes["lon"].to_numpy()).any()
    return True


def _check_shapes(path):
    try:
        table = read_table(path, [Field("geometry"), Field("id", required=False)])
    except InputError as error:
        assert str(error).isprintable()
        return
    if ", feature " in table.where(0) and table.headings("geometry")[0] == "geometry":
        shapes = shapely.from_wkt([each for each in table.text("geometry", default="") if each])
        assert (abs(shapely.get_coordinates(shapes)) <= [360, 90]).all()


def _check_table(path):
    with contextlib.suppress(InputError):
        table = read_table(path, [Field("time"), LAT, LON])
        for parse in (
            table.coordinates,
            lambda: table.numbers("lat"),
            lambda: table.times("time", zone="CET"),
        ):
            with contextlib.suppress(InputError):
                parse()
