"""The attitude sensors: `[imu]`, `[magnetometer]` and `[sun_sensor]`."""

from typing import Annotated, Literal

from pydantic import Field

from hil_configs.schema.base import AnyCase, NonNegative, Positive, Table

MAX_LATENCY_S = 2.0

ByAxis = NonNegative | tuple[NonNegative, NonNegative, NonNegative]  # one for all, or about x, y and z
Latency = Annotated[NonNegative, Field(le=MAX_LATENCY_S)]
ScaleError = Annotated[NonNegative, Field(le=0.2)]
Misalignment = Annotated[NonNegative, Field(le=10)]


class Imu(Table):
    attitude_from: Annotated[Literal["sensor", "gravity", "directions"], AnyCase] = "sensor"
    accelerometer_noise_m_s2: NonNegative = 0.0
    gyro_noise_deg_s: NonNegative = 0.0
    attitude_noise_deg: ByAxis = 0.0
    gyro_bias_deg_s: NonNegative = 0.0
    gyro_drift_deg_s_sqrt_s: NonNegative = 0.0
    gyro_scale_error_share: ScaleError = 0.0
    gyro_misalignment_deg: Misalignment = 0.0
    attitude_rate_hz: Annotated[Positive, Field(ge=0.01)] | None = None  # None: every tick
    attitude_latency_s: Latency = 0.0  # how old a sample is at its time stamp
    attitude_max_rate_deg_s: Positive | None = None  # above this the sensor is blind


class Magnetometer(Table):
    noise_nt: NonNegative = 0.0
    bias_nt: NonNegative = 0.0
    torquer_field_nt_per_a_m2: NonNegative = 0.0


class SunSensor(Table):
    noise_deg: Annotated[NonNegative, Field(le=30)] = 1.0
    bias_deg: Annotated[NonNegative, Field(le=30)] = 0.0
