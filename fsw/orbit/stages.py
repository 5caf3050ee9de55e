"""All that the flight step does only in an orbit, and where in the tick it does it."""

from collections.abc import Callable

from fsw.estimation.field_and_sun import FieldAndSun
from fsw.fdd.magnetometer import Compass
from fsw.fdd.torquers import TorquerWatch
from fsw.magnetic.signals import Field, Quiet
from fsw.magnetic.stage import TorquerControl
from fsw.orbit.ahead import Lookahead
from fsw.orbit.targets import Targets
from fsw.stage import Context, Outcome, Stage
from hil_configs.in_orbit import orbit_warnings
from hil_configs.schema.commands import Command


class OrbitStages:
    """`estimating` runs after the estimator, and `diagnosing` after recovery. `steer` follows the mode logic,
    and `torquers.command` the wheels' limits.
    """

    def __init__(
        self,
        context: Context,
        estimator: Stage,
        steering: list[Stage],
        switch_off: Callable[[int], Outcome],
        diagnoses: bool,
    ) -> None:
        config = context.config
        assert config.orbit
        for name, text in orbit_warnings(config.orbit, config.loop.duration_s).items():
            context.emit("warning", name, text)
        lookahead, self._steering = Lookahead(context), steering
        self._targets = Targets(context, lookahead.ahead)
        self.estimating: list[Stage] = [lookahead]
        self.diagnosing: list[Stage] = []
        self.torquers: TorquerControl | None = None
        if not (config.magnetometer or config.torquers or config.sun_sensor):
            return

        field, quiet = Field(), Quiet()
        self.estimating.append(Compass(context, lookahead, quiet, field, diagnoses))
        if (config.magnetometer or config.sun_sensor) and hasattr(estimator, "filter"):
            self.estimating.append(FieldAndSun(context, lookahead.ahead, field, estimator.filter))
        if config.torquers:
            watch = TorquerWatch(context, lookahead.ahead, field, quiet, diagnoses)
            self.diagnosing.append(watch)
            known = (lookahead.ahead, self._targets.aim, field, watch.rods, watch.found)
            self.torquers = TorquerControl(context, known, quiet, steering, switch_off)

    def command(self, command: Command, obey: Callable[[Command], Outcome]) -> Outcome:
        """Give a command to the mode logic, which is `obey`."""
        has_target = bool(command.point and command.point.target)
        outcome = obey(self._targets.as_of_now(command) if has_target else command)
        if outcome.accepted:
            self._targets.follow(has_target)
            if self.torquers:
                self.torquers.follow(command)
        return outcome

    def steer(self) -> list[Stage]:
        """Move the goal and choose the dipoles. Returns the stages that are to steer the wheels."""
        self._targets.update()
        return self.torquers.steer() if self.torquers else self._steering
