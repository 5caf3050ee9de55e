"""The iterative learning observer and the sliding-mode law of Zhang, Ye and Sun 2018.

ω̃ₖ = ωₖ − ω̂ₖ                 vₖ = K₁ vₖ₋₁ + K₂ ω̃ₖ + K₃ ω̃ₖ₋₁
s  = ω_e + β² q              u  = −(k₁ s + v)
J dω̂/dt = −ω̂ × J ω̂ + λ ω̃ + u + v, with the u that the wheels could give
dβ/dt = −β (qᵀs − k₁ ω_eᵀq) / N, where N = μ + 4 − q₀ as printed, or μ + 4 − 4 q₀ as the proof needs
"""

import math

import numpy as np

from drivers.runtime.kernel import bind, kernel
from drivers.runtime.record import Matrix, Record, Vector
from fsw.control.linear import Design, Law, highest
from fsw.control.terms import feed_forward_nm, gyroscopic_nm, tracking_errors, was_open
from fsw.model import Model
from fsw.signals import Allocation, Demand, Estimate, Reference, Tick, WheelUse
from fsw.stage import Context, Stage
from fsw.vectors import ZERO, add, cross, dot, matvec, scale, store, sub, vec
from hil_configs.errors import ConfigError
from hil_configs.schema.controller import SlidingModeGains

# The paper's K₂, K₃ and λ as shares of K₂ + K₃. The defaults keep them.
PRESENT_SHARE, PAST_SHARE, DAMPING_SHARE = 98 / 119, 21 / 119, 0.1 / 119
FLOOR_SHARE = 0.7  # of the first β, by default


class Gains(Record):
    use_model: int
    use_observer: int
    weight: Matrix
    gain_nm_s: float
    adapts: int
    scalar_weight: float  # of q₀ in N
    mu: float
    beta: float
    min_beta: float
    max_beta: float
    memory: float
    present_nm_s: float
    past_nm_s: float
    damping_nm_s: float


class Sliding(Record):
    torque_estimate_nm: Vector  # v: faults, misalignment and disturbance together
    rate_rad_s: Vector  # ω̂
    rate_error_rad_s: Vector  # ω̃
    surface_rad_s: Vector  # s
    beta: float


class Memory(Record):
    updated_s: float


class SlidingMode(Stage):
    def __init__(self, context: Context) -> None:
        super().__init__(context)
        gains = _checked_gains(context)
        state = context.telemetry["sliding_mode"] = Sliding(beta=gains.beta)
        signals = (context.tick, context.estimate, context.wheel_use, context.reference, context.allocation)
        memory = Memory(updated_s=-math.inf)
        self.update = bind(_update, context.model, *signals, gains, memory, state, context.demand)


def _gains(given: SlidingModeGains, design: Design, bandwidth_rad_s: float) -> Gains:
    gain_nm_s = given.gain_nm_s or 2 * bandwidth_rad_s / design.mobilities[-1]
    usual_nm_s = (1 - given.observer_memory) * 2 * bandwidth_rad_s / design.mobilities[-1]
    total_nm_s = given.observer_gain_nm_s / PRESENT_SHARE if given.observer_gain_nm_s else usual_nm_s
    beta = given.beta or max(given.min_beta or 0, math.sqrt(2 * design.slope_rad_s(bandwidth_rad_s)))
    past_nm_s, damping_nm_s = given.observer_past_gain_nm_s, given.observer_damping_nm_s
    return Gains(
        use_model=given.use_model,
        use_observer=given.use_observer,
        weight=design.weight,
        gain_nm_s=gain_nm_s,
        adapts=given.beta_law != "fixed",
        scalar_weight=4.0 if given.beta_law == "proof" else 1.0,
        mu=given.mu or max(2.0, gain_nm_s),  # ln β moves by k₁/N times the change in 2 q₀
        beta=beta,
        min_beta=FLOOR_SHARE * beta if given.min_beta is None else given.min_beta,
        memory=given.observer_memory,
        present_nm_s=PRESENT_SHARE * total_nm_s,
        past_nm_s=PAST_SHARE * total_nm_s if past_nm_s is None else past_nm_s,
        damping_nm_s=DAMPING_SHARE * total_nm_s if damping_nm_s is None else damping_nm_s,
    )


def _law(gains: Gains, period_s: float, mobility: float, beta: float, observed: bool = True) -> Law:
    """Near rest, v = learning · (s ω − u) / observer."""
    damping_rad_s = mobility * gains.gain_nm_s
    if not observed:
        return Law([1], [damping_rad_s * beta**2 / 2], [damping_rad_s])
    learning = mobility * np.array([gains.present_nm_s * period_s, gains.present_nm_s + gains.past_nm_s])
    observer = np.convolve([1, mobility * gains.damping_nm_s], [period_s, 1 - gains.memory])
    observer[1:] += learning
    learning *= gains.use_observer
    of_rate = damping_rad_s * observer + [*learning, 0]
    return Law(observer - [0, *learning], damping_rad_s * beta**2 / 2 * observer, of_rate)


def _checked_gains(context: Context) -> Gains:
    given, period_s = context.config.controller.sliding_mode, context.model.period_s
    design = Design(context, given.use_model)

    def default_law(bandwidth_rad_s: float) -> Law:
        gains = _gains(SlidingModeGains(), design, bandwidth_rad_s)
        return _law(gains, period_s, design.mobilities[-1], gains.beta)

    gains = _gains(given, design, design.bandwidth_rad_s(default_law))

    def is_stable(beta: float, observed: bool = True) -> bool:
        return design.is_stable(_law(gains, period_s, each, beta, observed) for each in design.mobilities)

    if gains.min_beta > gains.beta:
        raise ConfigError("controller.sliding_mode.min_beta: is more than beta; lower it")
    if not is_stable(gains.beta):
        keys = "observer_gain_nm_s" if is_stable(gains.beta, observed=False) else "gain_nm_s and beta"
        raise ConfigError(f"{design.unstable(f'sliding_mode.{keys}')}; choose less, or raise loop.rate_hz")
    # β grows while the error does. The paper sets it no limit, but the sampled loop has one.
    gains.max_beta = max(gains.beta, highest(is_stable, 4 / math.sqrt(period_s)) / 2)
    return gains


@kernel
def _observe(
    model: Model,
    tick: Tick,
    estimate: Estimate,
    use: WheelUse,
    given_nm: Vector,
    gains: Gains,
    state: Sliding,
) -> None:
    rate_rad_s, past_rad_s = vec(state.rate_rad_s), vec(state.rate_error_rad_s)
    if gains.use_model:
        torque_nm = sub(given_nm, gyroscopic_nm(model, use, rate_rad_s))
    else:
        torque_nm = sub(given_nm, cross(rate_rad_s, matvec(model.inertia_kg_m2, rate_rad_s)))
    torque_nm = add(torque_nm, scale(gains.damping_nm_s, matvec(gains.weight, past_rad_s)))
    acceleration = matvec(model.inverse_inertia, add(torque_nm, state.torque_estimate_nm))
    store(state.rate_rad_s, add(rate_rad_s, scale(tick.elapsed_s, acceleration)))

    error_rad_s = matvec(model.controlled, sub(estimate.rate_rad_s, state.rate_rad_s))
    if tick.elapsed_s > 1.5 * model.period_s:  # the gains suit one period's worth of error, not an overrun's
        kept_rad_s = scale(model.period_s / tick.elapsed_s, sub(error_rad_s, past_rad_s))
        error_rad_s = add(past_rad_s, kept_rad_s)
        store(state.rate_rad_s, sub(estimate.rate_rad_s, error_rad_s))
    learnt = add(scale(gains.present_nm_s, error_rad_s), scale(gains.past_nm_s, past_rad_s))
    remembered_nm = scale(gains.memory, state.torque_estimate_nm)
    store(state.torque_estimate_nm, add(remembered_nm, matvec(gains.weight, learnt)))
    store(state.rate_error_rad_s, error_rad_s)


@kernel
def _update(
    model: Model,
    tick: Tick,
    estimate: Estimate,
    use: WheelUse,
    reference: Reference,
    allocation: Allocation,
    gains: Gains,
    memory: Memory,
    state: Sliding,
    demand: Demand,
) -> None:
    if was_open(model, tick, memory.updated_s):
        store(state.rate_rad_s, estimate.rate_rad_s)
        store(state.rate_error_rad_s, ZERO)
        store(state.torque_estimate_nm, ZERO)
    else:
        _observe(model, tick, estimate, use, sub(demand.torque_nm, allocation.shortfall_nm), gains, state)
    memory.updated_s = tick.time_s

    q0, q, rate_error_rad_s = tracking_errors(model, estimate, reference)
    surface = add(rate_error_rad_s, scale(state.beta**2, q))
    store(state.surface_rad_s, surface)
    torque_nm = scale(-gains.gain_nm_s, matvec(gains.weight, surface))
    if gains.use_observer:
        torque_nm = sub(torque_nm, state.torque_estimate_nm)
    if gains.use_model:
        torque_nm = add(torque_nm, feed_forward_nm(model, estimate, use, reference))
    store(demand.torque_nm, matvec(model.controlled, torque_nm))

    if gains.adapts:
        push = dot(q, surface) - gains.gain_nm_s * dot(rate_error_rad_s, q)
        beta = state.beta * math.exp(-model.period_s * push / (gains.mu + 4 - gains.scalar_weight * q0))
        state.beta = min(gains.max_beta, max(gains.min_beta, beta))
