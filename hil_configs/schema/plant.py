"""`[plant]`: the truth. Flight code never reads it."""

from typing import Annotated

from pydantic import AfterValidator, Field, field_validator

from hil_configs.schema.base import Attitude, NonNegative, Number, PerWheel, Positive, Table, Vector
from hil_configs.schema.faults import MAX_FAULTS, Fault
from hil_configs.schema.habits import Habits
from hil_configs.schema.orbit import Drag, SolarPressure
from hil_configs.schema.plant_extras import (
    MAX_INERTIA_CHANGES,
    AttitudeGainError,
    InertiaChange,
    ProportionalNoise,
    SmallAngle,
    VaryingEffectiveness,
)
from hil_configs.schema.sensors import ByAxis, Latency, Misalignment, ScaleError
from hil_configs.schema.spacecraft import Axis, Matrix, check_inertia

MAX_PERIODIC_DISTURBANCES = 8
MAX_DRAG_POINTS = 16
# Each of these keys means something only with that table.
NEEDS_TABLE = {
    "residual_dipole_a_m2": "orbit",
    "drag": "orbit",
    "solar_pressure": "orbit",
    "clock_error_s": "orbit",
    "torquer_scale": "torquers",
    "magnetometer_noise_nt": "magnetometer",
    "magnetometer_bias_nt": "magnetometer",
    "torquer_field_nt_per_a_m2": "magnetometer",
}


class PeriodicDisturbance(Table):
    """(amplitude_nm + per_rate_squared_nm_s2 · ‖ω‖²) · sin(2π t / period_s + phase_deg), in the body frame."""

    amplitude_nm: Vector
    period_s: Positive
    phase_deg: Number = 0.0
    per_rate_squared_nm_s2: Vector = (0.0, 0.0, 0.0)


class Plant(Habits):
    """A key left as None takes the value that the flight code believes."""

    seed: Annotated[int, Field(ge=0)] = 0
    max_step_s: Annotated[Number, Field(ge=1e-6)] = 0.01

    inertia_kg_m2: Annotated[Matrix, AfterValidator(check_inertia)] | None = None
    inertia_scale: Positive = 1.0
    free_axes: list[Axis] | None = Field(default=None, min_length=1, max_length=3)
    misalignment_deg: PerWheel[Annotated[NonNegative, Field(le=90)]] = 0.0
    misalignment_alpha_deg: PerWheel[Number] = 0.0
    misalignment_beta_deg: PerWheel[Number] = 0.0
    torque_scale: PerWheel[Number] = 1.0
    friction_scale: PerWheel[NonNegative] = 1.0
    drag_curve_rpm_nm: list[tuple[NonNegative, NonNegative]] = Field(default=[], max_length=MAX_DRAG_POINTS)

    breakaway_friction_nm: PerWheel[NonNegative] | None = None
    motor_lag_s: PerWheel[NonNegative] | None = None
    command_delay_s: Annotated[NonNegative, Field(le=1)] | None = None
    torque_noise_nm: PerWheel[NonNegative] | None = None
    speed_noise_rpm: PerWheel[NonNegative] | None = None
    speed_resolution_rpm: PerWheel[NonNegative] | None = None
    gyro_noise_deg_s: NonNegative | None = None
    attitude_noise_deg: ByAxis | None = None
    gyro_drift_deg_s_sqrt_s: NonNegative | None = None
    gyro_bias_deg_s: NonNegative | None = None
    accelerometer_noise_m_s2: NonNegative | None = None
    gyro_scale_error_share: ScaleError | None = None
    gyro_misalignment_deg: Misalignment | None = None
    attitude_rate_hz: Positive | None = None
    attitude_latency_s: Latency | None = None
    attitude_max_rate_deg_s: Positive | None = None

    residual_dipole_a_m2: Vector | None = None
    drag: Drag | None = None
    solar_pressure: SolarPressure | None = None
    clock_error_s: Annotated[Number, Field(ge=-86_400, le=86_400)] | None = None  # true less on-board time
    torquer_scale: Annotated[Number, Field(ge=-10, le=10)] | None = None
    magnetometer_noise_nt: NonNegative | None = None
    magnetometer_bias_nt: NonNegative | None = None
    torquer_field_nt_per_a_m2: NonNegative | None = None

    disturbance_nm: Vector = (0.0, 0.0, 0.0)
    table_imbalance_kg_m: Vector = (0.0, 0.0, 0.0)  # mass × the centre of mass's place from the pivot
    periodic_disturbances: list[PeriodicDisturbance] = Field(default=[], max_length=MAX_PERIODIC_DISTURBANCES)

    initial_attitude_wxyz: Attitude = (1.0, 0.0, 0.0, 0.0)
    initial_rate_deg_s: Vector = (0.0, 0.0, 0.0)
    initial_wheel_speed_rpm: PerWheel[Number] = 0.0

    faults: list[Fault] = Field(default=[], max_length=MAX_FAULTS)

    inertia_changes: list[InertiaChange] = Field(default=[], max_length=MAX_INERTIA_CHANGES)
    varying_effectiveness: VaryingEffectiveness | None = None
    proportional_noise: ProportionalNoise | None = None
    attitude_gain_error: AttitudeGainError | None = None
    small_angle: SmallAngle | None = None

    @property
    def has_extras(self) -> bool:
        """Whether anything is asked for that only the papers' plants need."""
        return bool(
            self.inertia_changes
            or self.varying_effectiveness
            or self.proportional_noise
            or self.attitude_gain_error
            or self.small_angle
            or any(any(wave.per_rate_squared_nm_s2) for wave in self.periodic_disturbances)
        )

    @field_validator("drag_curve_rpm_nm")
    @classmethod
    def _speeds_rise(cls, curve: list[tuple[float, float]]) -> list[tuple[float, float]]:
        speeds = [speed for speed, _ in curve]
        if speeds != sorted(set(speeds)):
            raise ValueError("list the points in order of rising speed")
        return curve
