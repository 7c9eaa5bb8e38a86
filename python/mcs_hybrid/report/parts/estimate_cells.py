"""Formats estimates (a mean and a 95% interval) as the cells of a table."""

from markupsafe import Markup

from mcs_hybrid.experiment.stats import Estimate


def mean_cell(estimate: Estimate | None, digits: int = 1, sign: str = "") -> str:
    """Format as `mean ± half-width`, or as the mean alone if there is no interval."""
    if estimate is None:
        return "-"
    mean, interval = estimate
    text = f"{mean:{sign}z.{digits}f}"
    return text if interval is None else f"{text} ± {interval:.{digits}f}"


def direction(estimate: Estimate | None) -> int:
    """1 if the interval lies above 0, -1 if below, and otherwise 0."""
    if estimate is None or estimate[1] is None or abs(estimate[0]) <= estimate[1]:
        return 0
    return 1 if estimate[0] > 0 else -1


def difference_cell(estimate: Estimate | None) -> str:
    """A signed difference, in bold if its interval excludes 0."""
    text = mean_cell(estimate, sign="+")
    return Markup("<b>{}</b>").format(text) if direction(estimate) else text
