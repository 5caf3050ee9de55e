"""`[orbit]` and `[torquers]`, and the tables of `[plant]` that need an orbit."""

import math
from datetime import UTC, date, datetime
from typing import Annotated, Any, Self

from pydantic import BeforeValidator, Field, model_validator

from hil_configs import elements
from hil_configs.schema.base import NonNegative, Number, Positive, Share, Table, Vector, not_a_flag
from hil_configs.schema.spacecraft import BODY_AXES, Axis

EARTH_MU_M3_S2 = 3.986004418e14
EARTH_RADIUS_M = 6378137.0
LOWEST_PERIGEE_KM = 100.0
LARGEST_KM = 100_000.0
FIELD_DEGREE = 13
MAX_TORQUERS = 6
DEFAULT_EPOCH = datetime(2026, 1, 1, tzinfo=UTC)  # not today, so that a run can be repeated
FIRST_YEAR, LAST_YEAR = 1957, 2100

SIZES = ("altitude_km", "semi_major_axis_km")
SHAPE = ("eccentricity", "inclination_deg", "raan_deg", "argument_of_perigee_deg", "true_anomaly_deg")
PUBLISHED = ("tle", "omm", "file")


def _in_utc(value: Any) -> datetime:
    try:
        moment = datetime.fromisoformat(str(value).strip().upper().removesuffix("UTC").strip())
        moment = moment.astimezone(UTC) if moment.tzinfo else moment.replace(tzinfo=UTC)
    except (ValueError, OverflowError):
        moment = None
    if moment is None or not isinstance(value, str | date):
        raise ValueError('is no date; write it like "2027-01-01T00:00:00Z"')
    if not FIRST_YEAR <= moment.year < LAST_YEAR:
        raise ValueError(
            f"the field and Sun models serve the years {FIRST_YEAR} to {LAST_YEAR}; check the year"
        )
    return moment


class Site(Table):
    """WGS84, geodetic."""

    latitude_deg: Annotated[Number, Field(ge=-90, le=90)]
    longitude_deg: Annotated[Number, Field(ge=-180, le=360)]
    height_m: Annotated[Number, Field(ge=-1e3, le=1e5)] = 0.0
    min_elevation_deg: Annotated[NonNegative, Field(lt=90)] = 0.0  # for a pass to count


class Orbit(Table):
    """A `file` is read at once and becomes `tle` or `omm`, so that a log's config stands alone."""

    tle: tuple[str, str] | None = None
    omm: dict[str, str] | None = None
    file: str | None = None
    satellite: str | None = None  # its name or catalogue number, in a file that holds several

    altitude_km: Annotated[Positive, Field(le=LARGEST_KM)] | None = None
    semi_major_axis_km: Annotated[Positive, Field(le=LARGEST_KM)] | None = None
    eccentricity: Annotated[NonNegative, Field(lt=1)] = 0.0
    inclination_deg: Annotated[NonNegative, Field(le=180)] = 0.0
    raan_deg: Number = 0.0
    argument_of_perigee_deg: Number = 0.0
    true_anomaly_deg: Number = 0.0

    epoch_utc: Annotated[datetime, BeforeValidator(_in_utc)] | None = None
    site: Site | None = None
    field_degree: Annotated[int, BeforeValidator(not_a_flag), Field(ge=1, le=FIELD_DEGREE)] = FIELD_DEGREE
    extrapolate_field: bool = False

    @model_validator(mode="before")
    @classmethod
    def _read_what_is_published(cls, data: Any) -> Any:
        if not isinstance(data, dict):
            return data
        given = [key for key in (*PUBLISHED, *SIZES) if data.get(key) is not None]
        if len(given) != 1:
            if data.keys() - cls.model_fields.keys():
                return data  # the misspelt key is the better complaint
            raise ValueError(f"give exactly one of {', '.join((*PUBLISHED, *SIZES))}")
        if (key := given[0]) in SIZES:
            return data
        if shape := [name for name in SHAPE if data.get(name)]:
            raise ValueError(f"{key} gives the whole orbit; remove {', '.join(shape)}")
        rest = {name: value for name, value in data.items() if name not in (key, "satellite")}
        return rest | elements.resolve(key, data[key], data.get("satellite"))

    @model_validator(mode="after")
    def _clears_the_ground(self) -> Self:
        if self.is_two_body:
            perigee_km = (self.semi_major_axis_m * (1 - self.eccentricity) - EARTH_RADIUS_M) / 1e3
            if perigee_km < LOWEST_PERIGEE_KM:
                raise ValueError(
                    f"the perigee is {perigee_km:.0f} km high, and must be at least {LOWEST_PERIGEE_KM:.0f}; "
                    "semi_major_axis_km counts from the Earth's centre, and altitude_km from its equator"
                )
        return self

    @property
    def is_two_body(self) -> bool:
        return self.tle is None and self.omm is None

    @property
    def semi_major_axis_m(self) -> float:
        if not self.is_two_body:
            return (EARTH_MU_M3_S2 / (self.sgp4().no_kozai / 60) ** 2) ** (1 / 3)
        return (
            EARTH_RADIUS_M + 1e3 * self.altitude_km
            if self.altitude_km
            else 1e3 * (self.semi_major_axis_km or 0)
        )

    @property
    def period_s(self) -> float:
        return math.tau * math.sqrt(self.semi_major_axis_m**3 / EARTH_MU_M3_S2)

    @property
    def start_utc(self) -> datetime:
        return self.epoch_utc or (DEFAULT_EPOCH if self.is_two_body else elements.epoch_of(self.sgp4()))

    def sgp4(self) -> Any:
        """The sgp4 library's satellite."""
        return elements.satellite(self.tle, self.omm)


class Torquers(Table):
    max_dipole_a_m2: Positive | list[Positive]
    axes: list[Axis] = Field(default=list(BODY_AXES.values()), min_length=1, max_length=MAX_TORQUERS)
    lag_s: Annotated[NonNegative, Field(le=1)] = 0.0
    pause: bool | None = None  # for the magnetometer; None: if it feels them
    dump: bool = True
    dump_above_share: Annotated[Share, Field(gt=0)] = 0.2  # of a wheel's top speed
    worn_friction_share: Annotated[Positive, Field(le=10)] = 0.15  # of its torque limit

    @model_validator(mode="after")
    def _one_limit_each(self) -> Self:
        if isinstance(self.max_dipole_a_m2, list) and len(self.max_dipole_a_m2) != self.count:
            raise ValueError(
                f"max_dipole_a_m2 has {len(self.max_dipole_a_m2)} values for {self.count} torquers; "
                f"give {self.count}, or one number"
            )
        return self

    @property
    def count(self) -> int:
        return len(self.axes)

    @property
    def limits_a_m2(self) -> list[float]:
        limit = self.max_dipole_a_m2
        return limit if isinstance(limit, list) else [limit] * self.count


class Surface(Table):
    """An area that faces whatever pushes on it, with its centre of pressure at `offset_m` from that of mass."""

    area_m2: NonNegative
    offset_m: Vector


class Drag(Surface):
    coefficient: NonNegative = 2.2
    density_kg_m3: NonNegative | None = None  # None: an exponential atmosphere


class SolarPressure(Surface):
    coefficient: Annotated[NonNegative, Field(le=2)] = 1.3  # 1 absorbs all light, 2 reflects it
