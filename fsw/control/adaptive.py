"""The adaptive law of Zhang, Wang, Zhang and Karimi 2014 (eq. 34), with a cap on its gain.

x = ω_e + γ e        ϑ = 1 + ‖ω‖ + ‖ω‖²        δ = η / (1 + ϑ)
K = min(K_max, h₀ + â ϑ / (‖x‖ + δ))           u = −K x
dâ/dt = −σ₁ â + σ₂ ‖x‖² ϑ / (‖x‖ + δ)
"""

from drivers.runtime.kernel import bind, kernel
from drivers.runtime.record import Matrix, Record, Vector
from fsw.control.linear import Design, Law, highest
from fsw.control.terms import feed_forward_nm, tracking_errors
from fsw.model import Model
from fsw.signals import Demand, Estimate, Reference, WheelUse
from fsw.stage import Context, Stage
from fsw.vectors import add, matvec, norm, scale, store
from hil_configs.errors import ConfigError

CAPPED_SHARE = 0.45  # of the highest stable gain: what an unstable cap is lowered to


class Gains(Record):
    use_model: int
    weight: Matrix
    base_gain_nm_s: float
    max_gain_nm_s: float
    slope_rad_s: float
    leak_per_s: float
    adaptation_nm: float
    boundary_rad_s: float


class Adaptation(Record):
    filtered_error_rad_s: Vector  # x
    bound_nm: float  # â
    gain_nm_s: float  # K
    index_rad2_s2: float  # I_e, the mean of ‖x‖² since the start (eq. 29)
    samples: int


class Adaptive(Stage):
    def __init__(self, context: Context) -> None:
        super().__init__(context)
        state = context.telemetry["adaptive"] = Adaptation()
        signals = (context.model, context.estimate, context.wheel_use, context.reference)
        self.update = bind(_update, *signals, _gains(context), state, context.demand)


def _law(damping_rad_s: float, slope_rad_s: float) -> Law:
    return Law([1], [damping_rad_s * slope_rad_s / 2], [damping_rad_s])  # e is half the angle


def _gains(context: Context) -> Gains:
    given, axes, allocator = context.config.controller.adaptive, context.model.axes, context.config.allocator
    unallocated = "transpose" in (allocator.kind, allocator.after_alarm)
    design = Design(context, given.use_model, axes.T @ axes if unallocated else None)
    # The gain moves between 2ω J and twice that, so the upper end has to be quiet and stable.
    bandwidth_rad_s = design.bandwidth_rad_s(lambda w: _law(4 * w, 4 * design.slope_rad_s(w)))
    slope_rad_s = given.slope_rad_s or 2 * design.slope_rad_s(2 * bandwidth_rad_s)
    usual_nm_s = 2 * bandwidth_rad_s / design.mobilities[-1]
    base_nm_s = given.base_gain_nm_s or min(usual_nm_s, given.max_gain_nm_s or usual_nm_s)
    max_nm_s = given.max_gain_nm_s or max(2 * usual_nm_s, base_nm_s)
    if max_nm_s < base_nm_s:
        raise ConfigError("controller.adaptive.max_gain_nm_s: is less than base_gain_nm_s; raise it")

    def is_stable(gain_nm_s: float) -> bool:
        return design.is_stable(_law(gain_nm_s * mobility, slope_rad_s) for mobility in design.mobilities)

    if not is_stable(base_nm_s):
        limit_nm_s = highest(is_stable, base_nm_s)
        key, cure = (
            ("base_gain_nm_s", f"keep it under {limit_nm_s:.3g}")
            if limit_nm_s
            else ("slope_rad_s", "lower it")
        )
        raise ConfigError(f"{design.unstable(f'adaptive.{key}')}; {cure}, or raise loop.rate_hz")
    if not is_stable(max_nm_s):
        max_nm_s = max(base_nm_s, CAPPED_SHARE * highest(is_stable, max_nm_s))
        text = f"{design.unstable('adaptive.max_gain_nm_s')}; capped at {max_nm_s:.3g}"
        context.emit("warning", "gain_capped", text, max_gain_nm_s=max_nm_s)

    # The gain reaches its cap once â is the torque that the wheels have. That takes a few time constants
    # of an error that is a fifth of the boundary layer.
    return Gains(
        use_model=given.use_model,
        weight=design.weight,
        base_gain_nm_s=base_nm_s,
        max_gain_nm_s=max_nm_s,
        slope_rad_s=slope_rad_s,
        leak_per_s=bandwidth_rad_s / 50 if given.leak_per_s is None else given.leak_per_s,
        adaptation_nm=8 * max_nm_s * bandwidth_rad_s if given.adaptation_nm is None else given.adaptation_nm,
        boundary_rad_s=given.boundary_rad_s or 2 * design.torque_nm / max_nm_s,
    )


@kernel
def _update(
    model: Model,
    estimate: Estimate,
    use: WheelUse,
    reference: Reference,
    gains: Gains,
    state: Adaptation,
    demand: Demand,
) -> None:
    _, e, rate_error_rad_s = tracking_errors(model, estimate, reference)
    x = add(rate_error_rad_s, scale(gains.slope_rad_s, e))
    size, speed = norm(x), norm(estimate.rate_rad_s)
    theta = 1 + speed + speed * speed
    per_bound = theta / (size + gains.boundary_rad_s / (1 + theta))

    state.gain_nm_s = min(gains.max_gain_nm_s, gains.base_gain_nm_s + state.bound_nm * per_bound)
    torque_nm = scale(-state.gain_nm_s, matvec(gains.weight, x))
    if gains.use_model:
        torque_nm = add(torque_nm, feed_forward_nm(model, estimate, use, reference))
    store(demand.torque_nm, matvec(model.controlled, torque_nm))

    state.bound_nm *= max(0.0, 1 - model.period_s * gains.leak_per_s)
    state.bound_nm += model.period_s * gains.adaptation_nm * size * size * per_bound
    store(state.filtered_error_rad_s, x)
    state.samples += 1
    state.index_rad2_s2 += (size * size - state.index_rad2_s2) / state.samples
