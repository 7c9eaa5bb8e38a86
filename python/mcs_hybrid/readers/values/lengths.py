"""Parses lengths, whose unit follows the number or is in the column's heading."""

import re

from mcs_hybrid.errors import InputError
from mcs_hybrid.messages import excerpt

# The names of each unit, by its length in metres.
_UNIT_NAMES = {
    1.0: "m mt mtr meter meters metre metres metri metros",
    1000.0: "km kms kilometer kilometers kilometre kilometres",
    0.3048: "ft foot feet '",
    0.9144: "yd yds yard yards",
    1609.344: "mi mile miles",
    1852.0: "nmi",
}
METRES_PER_UNIT = {unit: size for size, units in _UNIT_NAMES.items() for unit in units.split()}
KNOWN_UNITS = "m, km, ft, yd or mi"  # For messages.
UNIT_AT_END = r"\s*([a-zA-Z]+|')\.?$"


def parse_length(length: str | float, flag: str) -> float:
    """Convert a length such as 300, "300 m" or "0.3 km" to metres. `flag` names it in an error."""
    text = str(length).strip()
    unit = re.search(UNIT_AT_END, text)
    number = text[: unit.start()] if unit else text
    scale = METRES_PER_UNIT.get(unit[1].lower()) if unit else 1.0
    is_number = re.fullmatch(r"-?([0-9]+\.?[0-9]*|\.[0-9]+)(e[-+]?[0-9]{1,2})?", number)
    if scale is None or not is_number:
        raise InputError(
            f"{flag} '{excerpt(text)}' isn't a length. Write it as 300 or 0.3km, in {KNOWN_UNITS}."
        )
    return round(float(number) * scale, 9)


def heading_unit(heading: str) -> str:
    """The unit in a heading such as `radius_km`, `radiusKm` or `Radius (in feet)`; by default "m".

    Any text in brackets counts as a unit, so that an unknown unit is not read as metres.
    """
    bracketed = re.search(r"[(\[]([^)\]]*)[)\]]", heading)
    text = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", bracketed[1] if bracketed else heading)
    words = re.findall(r"[^\W_]+", text.lower())
    if "nautical" in words:
        return "nmi"
    fallback = " ".join(words) if bracketed and words else "m"
    return next((word for word in reversed(words) if word in METRES_PER_UNIT), fallback)
