"""What the governor asks its planner. With the flight config, a request decides the plan."""

from hil_configs.schema.base import Table, Vector
from hil_configs.schema.governor import RateSpline


class Tuning(Table):
    """The settings of the governor and of the law that follows it, with every default worked out."""

    gain_per_s: Vector
    cancels_coupling: bool
    spacing_s: float
    max_rate_rad_s: float
    rest_rad_s: float
    torque_weight: float  # in the cost, (°/s)² for each (N m)²


class Request(Table):
    number: int
    tuning: Tuning
    time_s: float
    rate_rad_s: Vector
    wheel_speed_rad_s: list[float]
    bias_nm: list[float]  # what acts on each rotor with no command, beyond its nominal friction
    following: RateSpline | None

    start_s: float  # of the plan
    torque_before_nm: list[float]  # the most that each actuator gives until then
    torque_nm: list[float]  # and from then on, at worst
