"""Each rotor's speed as it is to be believed, and whether a reading over the limit is a real overspeed."""

import math

from drivers.rig import Measurements, WheelCommands
from drivers.runtime.kernel import kernel
from drivers.runtime.record import PerWheel, PerWheelInt, Record
from fsw.model import Model
from fsw.signals import Estimate, Inspection, Tick, WheelUse
from fsw.vectors import dot, matvec
from hil_configs.habits import SPEED_DRIVE

OVERSPEED_SAMPLES = 3  # in a row, so that one bad reading does not end the mission
MOST_WILD_SAMPLES = 10  # in a row, that a wheel is flown through before it is switched off
STRONGEST_MOTOR = 2.0  # torque limits: no motor, however faulty, gives more
SPIKE_SIGMAS = 6.0
LEAST_JUMP_SHARE = 0.05  # of the top speed: a slow or coarse tachometer may step by this much in earnest
FELT_SHARE = 0.3  # of the momentum in a jump, which the body must have taken if the jump was real


class Speeds(Record):
    overspeed_share: float

    read_s: PerWheel
    reading_rad_s: PerWheel
    body_nms: PerWheel  # the body's momentum along the wheel's axis, at that reading
    fast_samples: PerWheelInt  # over the limit, in a row
    wild: PerWheelInt  # those samples began with a jump that cannot have happened
    unannounced: PerWheelInt


@kernel
def is_unknown(speeds: Speeds, i: int) -> bool:
    """Whether its readings have been impossible for so long that the wheel must not be driven."""
    return speeds.wild[i] != 0 and speeds.fast_samples[i] > MOST_WILD_SAMPLES


@kernel
def _take_reading(
    model: Model, measured: Measurements, estimate: Estimate, speeds: Speeds, use: WheelUse, i: int
) -> None:
    reading_rad_s, inertia_kg_m2 = measured.wheel_speed_rad_s[i], model.rotor_inertia_kg_m2[i]
    step_s = max(measured.wheel_time_s[i] - speeds.read_s[i], model.speed_period_s[i])
    most_rad_s = STRONGEST_MOTOR * model.max_torque_nm[i] * step_s / inertia_kg_m2
    most_rad_s += SPIKE_SIGMAS * model.speed_noise_rad_s[i]
    jump_rad_s = reading_rad_s - speeds.reading_rad_s[i]
    body_nms = dot(model.axes[i], matvec(model.inertia_kg_m2, estimate.rate_rad_s))

    limit_rad_s = speeds.overspeed_share * model.max_speed_rad_s[i] + 3 * model.speed_noise_rad_s[i]
    if abs(reading_rad_s) <= limit_rad_s or not model.stores_momentum:
        speeds.fast_samples[i] = speeds.wild[i] = 0
    else:
        if not speeds.fast_samples[i]:
            impossible = abs(jump_rad_s) > max(most_rad_s, LEAST_JUMP_SHARE * model.max_speed_rad_s[i])
            unfelt = (speeds.body_nms[i] - body_nms) / (inertia_kg_m2 * jump_rad_s) < FELT_SHARE
            speeds.wild[i] = impossible and unfelt and estimate.ready
        speeds.fast_samples[i] += 1
        speeds.unannounced[i] |= speeds.wild[i] and speeds.fast_samples[i] == OVERSPEED_SAMPLES
    use.overspeeding[i] = speeds.fast_samples[i] >= OVERSPEED_SAMPLES and not speeds.wild[i]

    # A jump that no motor could make is believed only once the next reading bears it out.
    if min(abs(jump_rad_s), abs(reading_rad_s - use.speed_rad_s[i])) <= most_rad_s and not speeds.wild[i]:
        use.speed_rad_s[i] = reading_rad_s
    speeds.read_s[i], speeds.reading_rad_s[i], speeds.body_nms[i] = (
        measured.wheel_time_s[i],
        reading_rad_s,
        body_nms,
    )


@kernel
def _reckon(model: Model, tick: Tick, commands: WheelCommands, use: WheelUse, i: int) -> None:
    """With nothing to go by, the rotor is taken to do as it is told."""
    if model.drive[i] == SPEED_DRIVE and commands.power[i] and math.isfinite(commands.setpoint[i]):
        use.speed_rad_s[i] = commands.setpoint[i]
    else:
        net_nm = use.effectiveness[i] * commands.torque_nm[i] + use.bias_nm[i]
        use.speed_rad_s[i] += net_nm * tick.elapsed_s / model.rotor_inertia_kg_m2[i]


@kernel
def follow_speed(
    model: Model,
    tick: Tick,
    measured: Measurements,
    commands: WheelCommands,
    estimate: Estimate,
    seen: Inspection,
    speeds: Speeds,
    use: WheelUse,
    i: int,
) -> bool:
    """True if the wheel's speed has become unknown, or known again."""
    was_unknown = is_unknown(speeds, i)
    if measured.wheel_time_s[i] > speeds.read_s[i] and math.isfinite(measured.wheel_speed_rad_s[i]):
        _take_reading(model, measured, estimate, speeds, use, i)
    if seen.active and not speeds.wild[i]:
        use.speed_rad_s[i] = seen.speed_rad_s[i]
    elif speeds.wild[i] or not model.has_tachometer[i]:
        _reckon(model, tick, commands, use, i)
    return is_unknown(speeds, i) != was_unknown
