"""Finds the columns that hold measurements, in a wide table or a long one.

A wide table has a column for each measure. A long table has a row for each measurement, with the
measure's name in one column and the value in another.
"""

import shlex
from collections.abc import Sequence

from mcs_hybrid.errors import InputError
from mcs_hybrid.measurements.measure import Measure, unit_in
from mcs_hybrid.messages import excerpt, join_first
from mcs_hybrid.readers.columns_by_name import (
    LONG_FIELDS,
    LONG_NAME,
    LONG_VALUE,
    MEASURE,
    ColumnMatcher,
)

_LONG_MATCHER = ColumnMatcher(LONG_FIELDS, None)


def match_measures(measures: Sequence[Measure], header: Sequence[str]) -> dict[str, int]:
    """The column of each field that holds measurements. `check_no_ties` rejects an unclear one."""
    found = {
        MEASURE + measure.name: columns[0]
        for measure in measures
        if (columns := best_matches(measure, header))
    }
    long = _LONG_MATCHER.match(header, found.values()) if measures else {}
    if long.keys() >= {LONG_NAME, LONG_VALUE}:
        found |= {field: columns[0] for field, columns in long.items()}
    return found


def check_no_ties(measures: Sequence[Measure], header: Sequence[str], name: str) -> None:
    """Reject a header in which two columns match a measure equally well."""
    for measure in measures:
        if len(columns := best_matches(measure, header)) > 1:
            first, second = (header[column].strip() for column in columns[:2])
            advice = f"Choose one: {measure_flag(measure, first)}"
            raise InputError(
                f"{name}: columns {columns[0] + 1} ('{excerpt(first)}') and {columns[1] + 1} "
                f"('{excerpt(second)}') could both be {measure.name}. "
                + ("Rename one of them." if first == second else advice)
            )


def best_matches(measure: Measure, headings: Sequence[str]) -> list[int]:
    """The indices of the headings that match a measure best: several if they tie.

    The measure's own heading comes before its name, and an exact match before a loose one. A nested
    key, such as `sensors.pm25`, matches by its last parts.
    """
    texts = [heading.strip()[:300] for heading in headings]
    for wanted in filter(None, (measure.heading, measure.name)):
        loose = Measure(wanted).matches
        for found in (
            [text == wanted for text in texts],
            [text.casefold() == wanted.casefold() for text in texts],
            [any(map(loose, _last_parts(text))) for text in texts],
        ):
            if any(found):
                return [index for index, matches in enumerate(found) if matches]
    return []


def missing_measures_message(
    missing: Sequence[Measure], label: str, unused: Sequence[str], *, has_flag: bool = True
) -> str:
    """Say that a source has no column for some measures, and list its other numeric columns.

    `has_flag` says whether the command takes --measure.
    """
    names = " or ".join(excerpt(measure.heading or measure.name) for measure in missing)
    headings = join_first([f"'{excerpt(heading, 60)}'" for heading in unused], 30)
    flag = excerpt(next((measure.name for measure in missing), "pm25"))
    if not unused:
        return f"{label} has no column for {names}, and no other column of numbers to use instead."
    advice = f"Name it with --measure '{flag}=HEADING'" if has_flag else f"Rename one to {flag}"
    return f"{label} has no column for {names}. Its numeric columns are {headings}. {advice}."


def matching_names(measure: Measure, names: Sequence[str]) -> list[str]:
    """The names in a long table that mean a measure. Its vehicles may spell it in several ways.

    Names that differ in a unit or a note, such as "pm25 (raw)", are not taken as one quantity.
    """
    best = [names[index] for index in best_matches(measure, names)]
    if len({unit_in(name) for name in best}) > 1:
        raise InputError(
            f"The rows of '{excerpt(best[0])}' and of '{excerpt(best[-1])}' could both be "
            f"{measure.name}. Choose one: {measure_flag(measure, best[0])}"
        )
    alike = (name for name in names if best and unit_in(name) == unit_in(best[0]))
    return [name for name in alike if best_matches(Measure(best[0]), [name]) or name in best]


def measure_flag(measure: Measure, heading: str) -> str:
    """The --measure flag that takes a measure from the column with this heading."""
    return f"--measure {shlex.quote(f'{measure.name}={excerpt(heading)}')}"


def _last_parts(heading: str) -> list[str]:
    parts = heading.split(".", 5)
    return [".".join(parts[start:]) for start in range(len(parts))]
