"""Chooses the synthetic fleet on which `equip` runs when it is given no traces."""

import logging
from collections.abc import Iterable
from dataclasses import replace

from mcs_hybrid.equipping.options import EquipOptions
from mcs_hybrid.traces.fixes import Traces
from mcs_hybrid.traces.synthetic import synthetic_city

log = logging.getLogger(__name__)

_CITY_ID_PREFIX = "synthetic-"
"""How every id of the synthetic city starts. No id of the synthetic town does."""


def demo_fleet(options: EquipOptions, priced_ids: Iterable[str]) -> tuple[Traces, EquipOptions]:
    """The synthetic traces, and `options` with the streets and districts that go with them.

    The fleet is the town's, unless a flag may depend on the city's ids, places, days or coverage.
    """
    flag = _flag_for_city(options, priced_ids)
    names_town_vehicle = any(
        not name.startswith(_CITY_ID_PREFIX) for name in (*options.keep, *options.exclude)
    )
    if flag and options.streets is None and not options.fair and not names_town_vehicle:
        log.info(
            "No traces given: running on a synthetic city with no streets, because of %s.", flag
        )
        return synthetic_city(seed=options.seed), options
    from mcs_hybrid.streets.synthetic_town import synthetic_town

    log.info("No traces given: running on a synthetic town with streets and districts.")
    town = synthetic_town(seed=options.seed)
    return town.traces, replace(
        options,
        streets=town.street_map() if options.streets is None else options.streets,
        districts=town.district_map() if options.districts is None else options.districts,
    )


def _flag_for_city(options: EquipOptions, priced_ids: Iterable[str]) -> str | None:
    """The first flag that may work only on the synthetic city, if there is one."""

    def has_city_id(ids: Iterable[str]) -> bool:
        return any(name.startswith(_CITY_ID_PREFIX) for name in ids)

    is_for_city = {
        "--tasks": options.tasks is not None,
        "--box": options.box is not None,
        "--cell": options.cell != EquipOptions.cell,
        "--target": options.target is not None,
        "--days": options.days is not None,
        "--test-days": options.test_days is not None,
        "--keep": has_city_id(options.keep),
        "--exclude": has_city_id(options.exclude),
        "--costs": has_city_id(priced_ids),
    }
    return next((flag for flag, applies in is_for_city.items() if applies), None)
