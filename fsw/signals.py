"""What the stages of the flight step tell each other. Each record says which stage fills it.

    measurements -> Sensing -> Estimate -> Diagnosis -> WheelUse -> Goal -> Reference -> Demand -> Allocation

A stage that reads a record from further down the line sees the previous tick's value. Others write in three
cases. Recovery notes in `Diagnosis` and `Inspection` what it has done with a wheel. The step zeroes `Demand` and
`Allocation` while the loop is open. In orbit, targets and the torquers' laws set the `Goal` and `Reference`.
"""

from enum import IntEnum

from drivers.runtime.record import PerWheel, PerWheelInt, Quaternion, Record, Vector


class Mode(IntEnum):
    IDLE = 0
    MANUAL = 1
    DETUMBLE = 2
    POINT = 3
    DEGRADED = 4  # pointing, but with less than it needs to control every axis or to know its attitude
    SAFE = 5


class Health(IntEnum):
    HEALTHY = 0
    SUSPECT = 1  # being examined; the sizes are provisional
    FAULTY = 2


class FaultKind(IntEnum):
    """In lower case, each name is an alarm's `kind`."""

    NONE = 0
    UNKNOWN = 1
    EFFECTIVENESS = 2
    BIAS = 3
    STUCK = 4
    DEAD = 5
    LIMIT = 6
    FRICTION = 7
    SEIZED = 8
    REVERSED = 9
    TACH_FROZEN = 10
    SILENT = 11
    GYRO_BIAS = 12
    ATTITUDE_LOST = 13
    GYRO_FROZEN = 14
    GYRO_SILENT = 15
    ATTITUDE_FROZEN = 16
    ATTITUDE_JUMP = 17
    TORQUER_DEAD = 18
    TORQUER_STUCK = 19
    TORQUER_REVERSED = 20
    MAGNETOMETER_FROZEN = 21
    MAGNETOMETER_BIAS = 22


class Duty(IntEnum):
    """What recovery does with a wheel."""

    IN_USE = 0
    COMPENSATED = 1  # in use, with its diagnosed fault allowed for
    UNDER_TEST = 2  # driven by the detector, while the others cancel its torque
    SET_ASIDE = 3  # off, and retested now and then
    RETIRED = 4  # off until a `readmit` command
    STANDBY = 5  # off until the first alarm


KIND_NAMES = [kind.name.lower() for kind in FaultKind]
DUTY_NAMES = [duty.name.lower() for duty in Duty]


class Probe(IntEnum):
    NONE = 0
    NUDGE = 1  # add this net torque to the wheel's work
    DRIVE = 2  # give the wheel this command; it is taken out of use unless it is needed
    COAST = 3  # the same, without power


class Tick(Record):
    time_s: float
    elapsed_s: float  # since the previous tick: more than a period after an overrun, 0 on the first
    count: int  # ticks run so far, this one included


class Sensing(Record):
    """From the screen that the IMU's samples pass through: how far they can be trusted."""

    gyro_noise_rad_s: float  # as stated, or as measured if that is clearly more
    gyro_scale_doubt: float  # of its scale and axes, as a share of the rate
    gyro_interval_s: float  # usual, between samples
    gyro_frozen: int
    attitude_noise_rad: Vector
    attitude_interval_s: float
    attitude_latency_s: float  # over which each sample has been carried
    attitude_frozen: int
    attitude_jump_rad: Vector  # that is being taken off each sample
    latency_doubt_rad_s: float  # the gyro bias that an error in the latency could mimic just now
    revision: int  # changes when a figure has changed so much that earlier samples mislead


class Estimate(Record):
    """From the estimator, valid at the tick's time."""

    ready: int  # the IMU has been heard, so attitude and rate mean something
    attitude_wxyz: Quaternion
    rate_rad_s: Vector
    gyro_bias_rad_s: Vector
    start_attitude_wxyz: Quaternion  # where the run began, refined as later samples average the noise
    attitude_age_s: float  # since the last usable sample (since the start, if there was none)
    rate_age_s: float
    gyro_lost: int  # the rate comes from the wheels' speeds and the attitude


class Diagnosis(Record):
    """From the detector, most simply through `Context.diagnose`. Recovery acts on it.

    Motor i delivers `effectiveness[i] * clip(command, limit_nm[i]) + bias_nm[i]`, and its bearing drags by
    `friction_nm[i]` more than the flight model says.
    """

    health: PerWheelInt  # a Health
    kind: PerWheelInt  # a FaultKind
    effectiveness: PerWheel
    effectiveness_sigma: PerWheel
    bias_nm: PerWheel
    bias_sigma_nm: PerWheel
    friction_nm: PerWheel
    friction_sigma_nm: PerWheel
    limit_nm: PerWheel
    delivered_nm: PerWheel  # the motor's estimated torque under the last command, without friction
    imu_kind: int  # a FaultKind
    revision: int  # recovery decides anew when this changes


class Inspection(Record):
    """From a detector that follows each rotor and probes it; others leave it alone. It is not logged."""

    active: int  # if 0, recovery reads the tachometers itself and works out `Diagnosis.delivered_nm`
    speed_rad_s: PerWheel
    pinned: PerWheelInt  # the rotor is held at rest or at its top speed, so it takes no torque
    unswitchable: PerWheelInt  # its bias acts even without power
    weak_side: PerWheelInt  # 1 or -1 if only commands of that sign meet the lost effectiveness
    weak_share: PerWheel  # the strength on that side, over the strength on the other
    running_away: PerWheelInt  # it speeds up faster than it is told to
    probe: PerWheelInt  # a Probe
    probe_nm: PerWheel
    forgiven: PerWheelInt  # set by recovery when an operator readmits the wheel: start afresh with it
    correction_nms: PerWheel  # set by recovery each tick, for a rotor whose speed is only predicted


class WheelUse(Record):
    """From recovery: how the rest of the step is to treat each wheel.

    The net torque on rotor i is taken to be `effectiveness[i] * command + bias_nm[i]`, and the body
    to feel the opposite.
    """

    power: PerWheelInt
    effectiveness: PerWheel  # 0 for a wheel that is not to be used; negative for one flown reversed
    effectiveness_sigma: PerWheel
    bias_nm: PerWheel  # what acts with no command: a motor's bias, less friction
    max_torque_nm: PerWheel  # the largest command that is still followed
    speed_rad_s: PerWheel  # the best guess: always finite, without spikes, predicted if the tachometer fails
    probe_nm: PerWheel  # net rotor torque wanted for diagnosis; the allocator hides it from the body
    test_nm: (
        PerWheel  # for a wheel under test, added to the allocator's command, which is 0 unless it is needed
    )
    duty: PerWheelInt  # a Duty
    needed: PerWheelInt  # without this wheel, the others would lose an axis
    retest_barred: PerWheelInt  # powering this resting wheel would do more harm than good just now
    overspeeding: PerWheelInt  # several readings in a row are over its limit, and are to be believed
    explained_nm: Vector  # torque on the body that a verdict has taken into the model in this tick
    blamed_nm: Vector  # the same for a wheel that has just left use, whose fault may be brand new
    pointed_axis: Vector  # with two wheels left, the body axis that is still pointed; otherwise zero
    lost_axes: int  # controlled axes that the usable wheels no longer span
    revision: int  # changes when the torque that can be had changes enough to need a new plan


class Goal(Record):
    """From the mode logic: what is wanted."""

    mode: int
    attitude_wxyz: Quaternion
    rate_rad_s: Vector  # of a moving target, in its own axes
    wheel_torque_nm: PerWheel  # in manual mode
    revision: int  # changes with each new goal


class Reference(Record):
    """From guidance: the motion to follow now. Rate and acceleration are in the reference's own axes.

    Where only the rate matters, as in detumble mode, the attitude is the estimated one.
    """

    attitude_wxyz: Quaternion
    rate_rad_s: Vector
    acceleration_rad_s2: Vector
    damping_tick: int  # the last in which attitude and rate were the estimate's: only the acceleration steers


class Demand(Record):
    """From the controller: the torque that the wheels should put on the body."""

    torque_nm: Vector


class Outside(Record):
    """From the torquers' control: their torque on the body until the next tick. Zero without torquers."""

    torque_nm: Vector
    doubt_nm: float


class Allocation(Record):
    """From the allocator, before the last limits."""

    torque_nm: PerWheel
    shortfall_nm: Vector  # the demand, less what the body is expected to get
    saturated: PerWheelInt
