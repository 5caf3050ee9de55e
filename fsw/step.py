"""The flight step: time, measurements and commands in; wheel commands, telemetry and events out. No I/O."""

from collections.abc import Sequence

from drivers.rig import Measurements, WheelCommands
from drivers.runtime.compiler.schedule import together
from drivers.runtime.kernel import bind, kernel
from fsw import control, estimation, fdd, guidance
from fsw.allocation.stage import AllocationStage
from fsw.drive import Drive, needs_setpoints
from fsw.fdd.imu import ImuWatch
from fsw.joined import joined
from fsw.limits import Limits
from fsw.modes import Modes
from fsw.recovery import Recovery
from fsw.sensing import Screen
from fsw.signals import Mode, Tick
from fsw.stage import Context, Outcome, Stage
from hil_configs.in_orbit import check_command
from hil_configs.kinds import find_class
from hil_configs.schema.commands import Command
from hil_configs.schema.config import Config, FlightConfig

__all__ = ["Command", "FlightStep"]

CLOSED_LOOP = (Mode.POINT, Mode.DEGRADED, Mode.DETUMBLE)
SIGHT_SHARE = 0.85  # of the rate that blinds the attitude sensor: the rest is for the controller's errors


class FlightStep:
    """Fill `measurements`, call `update`, and send `commands`. Whoever calls it empties `events`."""

    @together()
    def __init__(
        self,
        config: FlightConfig,
        measurements: Measurements | None = None,
        commands: WheelCommands | None = None,
    ) -> None:
        flight = config.flight() if isinstance(config, Config) else config
        self.measurements = measurements or Measurements(flight.wheels.wheel_count)
        self.commands = commands or WheelCommands(flight.wheels.wheel_count)
        # With no estimator, the samples are used as they come, and the screen only serves the diagnosis.
        screened, filtering = Measurements(flight.wheels.wheel_count), flight.estimator.kind != "none"
        measured = screened if filtering else self.measurements
        self.context = context = Context(_within_sight(flight), measured, self.commands)
        self.events, self.alarms, self.telemetry = context.events, context.alarms, context.telemetry

        # Look every kind up first, so that a typing error is reported before anything compiles.
        make_estimator = find_class("estimator", flight.estimator.kind, estimation.KINDS)
        make_fdd = find_class("fdd", flight.fdd.kind, fdd.KINDS)
        make_guidance = find_class("guidance", flight.guidance.kind, guidance.KINDS)
        make_controller = find_class("controller", flight.controller.kind, control.KINDS)

        self._begin = bind(_begin, context.tick)
        estimator, detector = make_estimator(context), make_fdd(context)
        self._recovery, self._modes = Recovery(context), Modes(context)
        imu_sigmas = getattr(detector, "imu_sigmas", None)
        self._screen = Screen(context, self.measurements, screened) if filtering or imu_sigmas else None
        imu_watch = ImuWatch(context, screened, imu_sigmas) if imu_sigmas else None
        self.guidance: Stage = make_guidance(context)
        self._steering: list[Stage] = [self.guidance, make_controller(context), AllocationStage(context)]
        self._joined_steering = joined(self._steering)
        self._orbit = None
        if flight.orbit:
            from fsw.orbit.stages import OrbitStages

            diagnoses = flight.fdd.kind != "none"
            self._orbit = OrbitStages(
                context, estimator, self._steering, self._recovery.switch_off, diagnoses
            )
        estimating, diagnosing = (self._orbit.estimating, self._orbit.diagnosing) if self._orbit else ([], [])
        sensing = (self._screen, estimator, *estimating, imu_watch, detector, self._recovery, *diagnosing)
        self._sensing: list[Stage] = [stage for stage in sensing if stage]
        self._joined_sensing = joined([*self._sensing, self._modes])  # with no commands between them
        self._torquers = self._orbit.torquers if self._orbit else None
        self._limits = Limits(context, self._modes)
        self._drive = Drive(context) if needs_setpoints(context.model) else None

    @property
    def mode(self) -> Mode:
        return self._modes.mode

    @property
    def safe_cause(self) -> str | None:
        """Why the step is in safe mode; None if it is not, or was simply told to be."""
        return self._modes.safe_cause

    def update(self, time_s: float, commands: Sequence[Command] = ()) -> Sequence[Outcome]:
        """Run one tick. Returns how each of `commands` ended."""
        self._begin(time_s)
        for stage in self._sensing if commands else self._joined_sensing:
            if stage.update():
                stage.report()
        outcomes = self._obey(commands) if commands else ()
        steering = self._orbit.steer() if self._orbit else self._joined_steering
        if steering and self._modes.mode in CLOSED_LOOP:
            for stage in steering:
                if stage.update():
                    stage.report()
        else:
            self._rest()
        if self._limits.update():
            self._limits.report()
        if self._torquers:
            self._torquers.command()
        if self._drive:
            self._drive.update()
        return outcomes

    def close(self) -> None:
        for stage in (*self._sensing, *self._steering):
            stage.close()

    def _obey(self, commands: Sequence[Command]) -> list[Outcome]:
        outcomes = [self._command(command) for command in commands]
        if self._modes.update():
            self._modes.report()
        return outcomes

    def _command(self, command: Command) -> Outcome:
        try:
            command.check_wheels(self.context.model.wheel_count)
            check_command(self.context.config, command)
        except ValueError as error:
            return Outcome(False, str(error))
        if command.wheel_off:
            return self._recovery.switch_off(command.wheel_off)
        if command.readmit:
            return self._recovery.readmit(command.readmit)
        if command.trust_attitude:
            return self._screen.trust_attitude() if self._screen else Outcome(False, "it is believed already")
        if command.plan:
            return self.guidance.take_plan(command.plan)
        return (
            self._orbit.command(command, self._modes.command) if self._orbit else self._modes.command(command)
        )

    def _rest(self) -> None:
        """With the loop open, nothing is demanded or allocated."""
        allocation = self.context.allocation
        self.context.demand.torque_nm[:] = allocation.shortfall_nm[:] = allocation.torque_nm[:] = 0


def _within_sight(config: FlightConfig) -> FlightConfig:
    """Unless told otherwise, slews stay under the rate that blinds the attitude sensor."""
    if config.guidance.max_rate_deg_s or not config.imu.attitude_max_rate_deg_s:
        return config
    slower = config.guidance.model_copy(
        update={"max_rate_deg_s": SIGHT_SHARE * config.imu.attitude_max_rate_deg_s}
    )
    return config.model_copy(update={"guidance": slower})


@kernel
def _begin(tick: Tick, time_s: float) -> None:
    tick.elapsed_s = time_s - tick.time_s if tick.count else 0.0
    tick.time_s = time_s
    tick.count += 1
