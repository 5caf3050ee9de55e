"""What the detector holds between ticks: one record for each link of the chain, for each wheel."""

from typing import Annotated

from drivers.runtime.record import WHEELS, Record
from fsw.fdd.momentum.belief import Belief
from fsw.fdd.momentum.body import Body
from fsw.fdd.momentum.change import Change
from fsw.fdd.momentum.classify import Healthy, Ranking
from fsw.fdd.momentum.gauge import Evidence, Gauge, Step
from fsw.fdd.momentum.history import History
from fsw.fdd.momentum.load import Load
from fsw.fdd.momentum.residual import Residual
from fsw.fdd.momentum.rotor import Rotor
from fsw.fdd.momentum.sample import Tachometer
from fsw.fdd.momentum.settings import Figures, Settings

# Bits of `Case.news`, for the Python side.
ALARM, VERDICT, SIZES, FRICTION_WARNING, SYMPTOM, LOAD, PROBE, ACQUITTAL = (1 << bit for bit in range(8))


class Situation(Record):
    """What the spacecraft is doing in this tick."""

    time_s: float
    closed_loop: int
    safe: int
    manoeuvring: int
    slewing_until_s: float  # a little longer, for the body to catch up
    telling: int  # the commands come from a plan, and not only from feedback
    braking_left_s: float  # until a slew has stopped; infinite unless it is braking
    probes: int  # under way on the other wheels
    unsized: int  # a wheel has a fault that is still being measured


class Motion(Record):
    """The rotor as its samples show it."""

    heard: int
    anchor_nms: float  # the last sample that was believed, the body's turning included
    blank_until_s: float  # nothing is judged before this
    unpowered_s: float  # when the wheel was last without power
    peak_command_nm: float  # fades over a dwell
    kept_nms: float  # what it would still have, had nothing but its motor and a sound bearing slowed it
    unseen_nms: float  # what the model has gained while the reading stood still
    denied: int  # the gyro has contradicted that reading
    step_s: float  # between the last two samples
    stalled_nms: float  # what the motor should have added at rest, beyond any sound bearing's grip
    pushed_s: float  # since when
    pushed_samples: int
    at_rest: int
    free_samples: int  # in a row, clear of zero speed
    moved_s: float  # when it was last seen turning
    stirred_s: float  # and when one reading was last clear of zero
    stirred_nms: float
    jolted: int  # it slowed faster than any motor could slow it
    jolted_s: float


class Lead(Record):
    open: int
    since_s: float
    samples: int
    level: int  # of the windows, which smooths both ends
    seen_nms: float  # what has gone unexplained since, by the tachometer
    felt_nms: float  # and by the gyro
    borne_out_s: float  # since when the two have agreed
    crawl_nms: float  # how wrong the first reading may have been, near zero speed
    acquitted_s: float  # when the last one came to nothing


class Answer(Record):
    """How the rotor has answered its first large commands."""

    stamp_s: float
    spin_nms: float  # these two are smoothed alike
    command_nm: float
    asked_nms: float
    given_nms: float
    risen_nm: float  # the command's size, meanwhile


class Case(Record):
    phase: int  # a Phase
    alarmed: int
    news: int
    kind: int  # the standing verdict, a FaultKind
    motor_kind: int  # the last verdict on the motor and its bearing
    doubts_tachometer: int
    braked: int  # without power, it has slowed faster than a sound bearing lets it
    error_s: float  # how long its controller has reported an error
    questioned_s: float  # the `Tachometer.changed_s` of a still reading that has been looked into
    onset_s: float  # of the first inquiry of this episode
    onset_nms: float
    strength_sigma: float
    bias_sigma_nm: float
    drag_sigma_nm: float


class Memory(Record):
    """The healthy wheel, kept apart so that no fault is learned away."""

    described: Belief  # as the config has it, or as it was while it was known to be healthy
    sound: Belief  # from well before any change that is found now
    recent: Belief  # the next `sound`
    resting: Belief  # from when the present hold began
    resting_nms: float  # the rotor's momentum then; NaN if there is no such snapshot
    suspended: Belief  # as the inquiry found it
    usual_wander_nm: float  # by how much the drag differed within a recording's healthy part
    excused_nm: float  # a rise in drag that a probe has found too small to be sure of
    concluded_gain: float  # at the last verdict
    concluded_drag_nm: float
    friction_nm: float  # the rise that the last verdict of friction found
    friction_sigma_nm: float
    wariness: float  # times the smallest fault; it rises with each inquiry that finds nothing
    least_nm: float  # a smaller change is no fault of this wheel
    real: int  # its drive or its tachometer is a real wheel's, so its bearing is taken to be one too
    rough: int  # that, or it has shown other habits that the config does not account for
    drag_doubt_nm: float  # of `Rotor.known_drag_nm`
    review_s: float
    reviews: int
    warned: int
    vetted: int  # its motor has been probed once for seeming weak
    symptoms: int  # of a wrong description, as bits


class Probe(Record):
    kind: int  # a signals.Probe
    torque_nm: float
    amplitude_nm: float
    most_nm: float  # that pointing can spare
    dwell_s: float  # how long each level is held
    coast_s: float  # and the coast of a wheel that the body needs
    level: int
    began_s: float  # of this step
    no_loss: int  # the body needs the wheel, but gets nothing from it anyway
    coasts_early: int
    turned_round: int  # a rotor that would not start one way is being tried the other
    check_s: float  # when the next check is due
    check_wait_s: float


class Inquiry(Record):
    opened_s: float
    cause: int  # a Cause
    step_nm: float  # the change that opened it
    motor_nm: float  # and what the motor should have been giving then
    rounds: int
    probed: int
    suspicions: int  # rounds in a row that have found a fault, while no alarm is raised
    pressing: int  # what it has measured is too large to wait for the end of a slew
    largest_nm: float  # of the commands since
    worst_nm: float  # the largest excess that a step has surely shown
    lag_sigma_s: float
    seemed: int  # DEAD or STUCK, if a round that decided nothing found the motor so while the rotor turned
    held_nm: float  # at which it was then stuck
    opened_at_rest: int
    last_motor_nm: float
    was_at_rest: int
    stopping_s: float  # how soon in this step the rotor could stop, if what slows it were friction
    by_tachometer: Gauge
    by_gyro: Gauge
    step: Step  # the one under way
    evidence: Evidence
    healthy: Healthy
    guess: Belief  # of the fault's sizes, from the finished steps


class Wheel(Record):
    figures: Figures
    tachometer: Tachometer
    motion: Motion
    rotor: Rotor
    residual: Residual
    change: Change
    lead: Lead
    answer: Answer
    probe: Probe
    inquiry: Inquiry
    case: Case
    memory: Memory
    load: Load


class Detector(Record):
    count: int
    calibrated: int  # a gain that the wheels share has been taken as described
    settings: Settings
    situation: Situation
    history: History
    imu_kind: int  # as last seen
    body: Body
    ranking: Ranking
    wheels: Annotated[list[Wheel], Wheel, (WHEELS,)]
