"""What the stages of an orbit tell each other about the field and the torquers."""

from enum import IntEnum
from typing import Annotated

from drivers.rig import PerTorquer, PerTorquerInt
from drivers.runtime.record import Floats, Record, Vector
from hil_configs.schema.orbit import MAX_TORQUERS


class Law(IntEnum):
    """What the torquers are doing."""

    OFF = 0
    TRIM = 1  # keeping a small momentum small
    DUMP = 2  # removing a large one as fast as can be
    FEW_WHEELS = 3  # pointing, with the wheels that are left
    CAPTURE = 4  # too few wheels and too much momentum: it is dumped first


class Rods(Record):
    """The torquers as described. Constant during a run."""

    count: int
    axes: Annotated[Floats, "f8", (MAX_TORQUERS, 3)]
    max_dipole_a_m2: PerTorquer
    lag_s: float
    typical_nm: float  # the torque that can be counted on about an axis, on average along the orbit


class Field(Record):
    """From the magnetometer's watch. Logged as `field`."""

    body_t: Vector  # the best guess now: the model, corrected by the last sample that the torquers left alone
    model_gcrs_t: Vector
    seen_t: Vector  # that sample, less the bias
    offset_gcrs_t: Vector  # and less the model. Whoever corrects the attitude turns this with it.
    seen_s: float
    heard_s: float  # of the last such sample, even if it could not be used
    doubt_t: float  # one sigma of the slow errors in it and in the model
    bias_t: Vector
    clock_error_s: float  # true less on-board time, as far as the field shows it
    kind: int  # a FaultKind
    tracked: int  # an attitude sensor answers, so the field is needed only for the torquers
    aligned: int  # the estimated attitude is tied to GCRS, so the model can be used


class Quiet(Record):
    """Between the torquers and the magnetometer."""

    pausing: int  # the magnetometer feels the torquers, so they pause for it
    since_s: float  # when their field had died away; infinite while they are on
    dipole_a_m2: Vector  # that they were last told to make
    in_doubt: int  # one of them may be making a field that it should not


class TorquerHealth(Record):
    """From the torquers' watch. Logged as `torquers`."""

    kind: PerTorquerInt  # a FaultKind
    sign: PerTorquer  # how each is used: 1, -1 if it is reversed, 0 if not at all
    power: PerTorquerInt
    gain: PerTorquer  # delivered over commanded dipole
    gain_sigma: PerTorquer
    probe: PerTorquer  # for diagnosis: 1 or -1 to push it that way, 0 to leave it alone
    residual_a_m2: Vector  # the spacecraft's own dipole
    steady_nm: Vector  # the other torques that last, but for the gravity gradient
    suspicious: int  # the momentum has not gone as foreseen, and the cause is still being sought


class Torquing(Record):
    """From the torquers' control. Logged as `torquing`."""

    law: int  # a Law
    momentum_nms: Vector  # of body and wheels, smoothed
    dipole_a_m2: PerTorquer  # wanted of each, before probes, pauses and signs
    dump_left_s: float  # as planned; 0 unless it is dumping
