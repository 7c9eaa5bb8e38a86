"""The usual names of a fix's columns, and patterns that suggest what other columns hold."""

import re

from mcs_hybrid.readers.columns_by_name import LAT, LON, Field

POSITION_FIELDS = ("lat", "lon", "point", "latlon")

# `ColumnSample.heading_matches` searches for these patterns in the lower-case words of a heading.
_ID = " ?(id|no|nr|num|number|code|key|ref|name|serial|uuid)"
VEHICLE = re.compile(
    "(^| )((vehicle|veh|car|bus|taxi|cab|truck|van|tram|bike|scooter|vessel|ship|tracker|logger"
    f"|device|terminal|driver|plate|imei|mmsi|vin|vid)({_ID})?|(unit|asset|fleet){_ID})$"
)
TRIP = re.compile(f"(^| )(trip|traj|trajectory|track|journey|ride)({_ID})?$")
ID_SUFFIX = re.compile("(id|no|nr|num|number|serial|plate|imei|mmsi|vin)$")
GENERIC_ID = re.compile("^(properties )?(object ?)?id$")
ROW_NUMBER = re.compile(
    "^(properties )?(object ?|row ?|record ?|[fgo])?id$|^(index|row|unnamed 0|)$"
)
# The id of something that the heading names in a word of its own, such as Transit_ID.
SOME_ID = re.compile("(^| )(sensor|node|monitor|serial( no| nr| number)?)$|. id$")
# Things that can look like vehicle ids, such as trips, routes and stops.
NOT_A_VEHICLE = re.compile(
    r"(^| )(trip|traj|track(?!er)|journey|ride|route|line|block|stop|seg|session)"
)
# More such things. Only values that clearly divide the fixes into tracks make one the vehicle.
UNLIKELY_VEHICLE = re.compile(
    NOT_A_VEHICLE.pattern + "|(^| )(agency|operator|company|org|organi[sz]ation|account|customer"
    "|client|tenant|owner|group|project|study|campaign|survey|experiment|site|city|region|zone"
    "|area|depot|run|shift|lap|file|upload|import|batch|dataset|message|msg|event|type|status|mode"
    "|global|entry|row|record"
    "|source|provider|direction|cell|network|model|product|firmware|version|parameter|channel)( |$)"
)
NORTH = re.compile(r"lat(itud\w*)?\b|\by$")
EAST = re.compile(r"(lon|lng|longitud\w*)\b|\blong\b|\bx$")
RADIUS = re.compile("radius")  # A table with a radius holds tasks, not traces.
# When a row was stored. It is the time of the fix only if no other column has times.
STORED_AT = re.compile("(^| )updated ?at$")
# The start or the end of a trip or of a task's window.
WINDOW = re.compile(
    "(^| )(start(ed)?|end(ed)?|departure|arrival|from|to|until|pickup|dropoff)"
    "( ?(time|datetime|timestamp|at|t))?$"
)

# How databases, spreadsheets and data frames write a missing value. Case matters: Nan is a name.
NULL_TEXT = r"^((?i:\(?null\)?|#?n/a|undefined|unknown)|NaN|nan|None|none|nil|<?NA>?|\\N|[-?]+)$"

# What a tracker reports about itself, its movement and its clock.
TRACKER_STATE = re.compile(
    "(^| )(speed|spd|vel|velocity|kph|kmh|mph|knots|heading|bearing|course|cog|sog|direction|dir"
    "|azimuth|angle|alt|altitude|ele|elev|elevation|height|acc|accuracy|[hv]acc?|[hvp]?dop"
    "|sats?|satellites?|bat|batt|battery|charge|charging|power|voltage|fuel|rpm"
    "|odo|odometer|mileage|distance|ignition|motion|moving|rssi|signal|gsm|mcc|mnc|lac|cid"
    "|lat|latitude|lon|lng|longitude|time|timestamp|tst|date|epoch|year|month|day|hours?|minute"
    "|status|state|event|alarm|flag|flagged|valid|occupancy|occupied|seq|sequence)( |$)"
)
# Ids, and the short names that tracking apps use.
_OTHER_TELEMETRY = re.compile(
    "(^| )(id|uuid|imei|gps|gnss|fix|route|line|trip|stop|block|version|code)( |$)"
    r"|^(bs|m|x|y|z|created at|priority|type|(in|out|io|adc) ?\d+)$"
)
_WEATHER = re.compile("(^| )(wind|gust|air|sound|noise)( |$)")


def words_of(name: str) -> str:
    """A heading as lower-case words with spaces between them."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name[:100])
    return " ".join(re.findall(r"[^\W_]+", spaced.lower()))


def is_telemetry(name: str) -> bool:
    """Whether a column or attribute is one that trackers usually send, such as speed or battery.

    Ids, counters and parts of the time count too. A sensor's quantity, such as wind speed, doesn't.
    """
    words = words_of(name)
    patterns = (TRACKER_STATE, _OTHER_TELEMETRY, ROW_NUMBER, VEHICLE)
    return any(pattern.search(words) for pattern in patterns) and not _WEATHER.search(words)


def _field(name: str, aliases: str, *, required: bool = False, unless: str = "") -> Field:
    """A field whose aliases and `unless` fields are given as words separated by spaces."""
    return Field(name, tuple(aliases.split()), required, tuple(unless.split()))


def _coordinate(field: Field, more: str) -> Field:
    """The field with `more` aliases, which rank before its last, one-letter alias."""
    *names, letter = field.aliases
    return Field(field.name, (*names, *more.split(), letter), unless=("point", "latlon"))


# Earlier aliases win, so names that may identify a trip or a row instead of a vehicle come last.
FIELDS = (
    _field(
        "user",
        "vehicle_id vehicle_vehicle_id user_id uid user vehicle veh_id taxi_id taxi cab_id cab "
        "driver_id driver bus_id bus car_id car truck_id truck bike_id device_id device unit_id "
        "tracker_id asset_id object_id mmsi imei vin plate license_plate vehicle_label "
        "vehicle_name vehicle_no vehicle_number vehicle_ref fleet_no fleet_number asset_name "
        "unit_name device_name registration callsign individual_local_identifier person_id "
        "participant_id traj_id trajectory_id track_id id vid veh",
    ),
    _field(
        "time",
        "vehicle_timestamp timestamp datetime tracked_at time timestamp_utc datetime_utc time_utc "
        "utc_time utc recorded_at recorded_at_time gps_time gps_timestamp fix_time "
        "location_timestamp base_date_time local_time time_local timestamp_ms unix_time "
        "unix_timestamp epoch epoch_time epoch_ms time_ms ts tst tmstmp t "
        "start_time trip_start start departure_time departure updated_at",
        required=True,
        unless="date",
    ),
    _field("date", "date_utc utc_date gps_date local_date day"),
    _coordinate(
        LAT,
        "vehicle_position_latitude location_lat gps_latitude vehicle_lat "
        "latitude_e7 lat_e7 latitude_degrees",
    ),
    _coordinate(
        LON,
        "vehicle_position_longitude location_long gps_longitude gps_lng vehicle_lon "
        "longitude_e7 lon_e7 lng_e7 longitude_degrees",
    ),
    _field(
        "point",
        "geometry geom wkt the_geom geometry_coordinates position location polyline points "
        "coordinates trajectory",
        unless="lat lon",
    ),
    _field("latlon", "latlng latlong", unless="lat lon"),
    _field("end", "end_time trip_end arrival_time arrival", unless="lat lon"),
    _field("ampm", "meridiem"),
    _field("offset", "utc_offset gmt_offset tz_offset timezone_offset timezone tz"),
    _field(
        "ns", "ns_indicator lat_dir lat_direction lat_hemisphere latitude_hemisphere latitude_ref"
    ),
    _field(
        "ew", "ew_indicator lon_dir lon_direction lon_hemisphere longitude_hemisphere longitude_ref"
    ),
)
