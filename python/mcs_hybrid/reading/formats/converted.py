"""The Parquet file that `convert` writes: clean fixes, with their zone and a format version."""

import json
from collections.abc import Callable, Mapping
from dataclasses import dataclass

from mcs_hybrid.errors import InputError
from mcs_hybrid.reading.layout import Layout
from mcs_hybrid.reading.values.zones import check_zone

VERSION = 1
KEY = "mcs_hybrid.traces"


@dataclass(frozen=True, kw_only=True)
class Stored(Layout):
    """The layout of a file that was cleaned when it was written."""

    zone: str
    synthetic: bool


def stored_layout(
    metadata: Mapping[str, str], name: str
) -> Callable[[dict[str, str]], Stored] | None:
    """What makes the layout of a file with this metadata, if `write_traces` wrote it."""
    if KEY not in metadata:
        return None
    try:
        about = json.loads(metadata[KEY])
        newer = about["version"] > VERSION
        if not newer:
            zone, synthetic = check_zone(about["zone"]), bool(about["synthetic"])
    except (ValueError, TypeError, KeyError, AttributeError):
        raise InputError(f"{name} has damaged metadata. Convert the traces again.") from None
    if newer:
        raise InputError(
            f"{name} is in format {about['version']}, and this mcs-hybrid reads up to {VERSION}. "
            "Upgrade mcs-hybrid, or convert the traces again."
        )
    return lambda columns: Stored(
        format="converted Parquet", columns=columns, zone=zone, synthetic=synthetic
    )
