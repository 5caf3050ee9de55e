"""One run from start to finish: choose the rig and the clock, fly, score and log."""

import math
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from pathlib import Path

from drivers.rig import Rig
from drivers.runtime.compiler.schedule import together
from fsw.ground import planner
from fsw.ground.log.recorder import Recorder, claim_log_path, new_log_path
from fsw.ground.score.episodes import TrueFaults
from fsw.ground.score.pointing import Pointing
from fsw.ground.score.summary import Summary, summarise
from fsw.loop import Loop, Watcher
from fsw.realtime.clock import Clock, RealTimeClock
from fsw.step import FlightStep
from hil_configs.errors import InputError
from hil_configs.schema.config import Config

__all__ = ["fly"]

WatcherFactory = Callable[[Loop], Watcher]


def fly(
    config: Config,
    *,
    in_process: bool = False,
    connect: str | None = None,
    virtual_rig: bool = False,
    arm: bool = False,
    realtime: bool = False,
    log: Path | str | bool = False,
    overwrite: bool = False,
    watchers: Sequence[WatcherFactory] = (),
) -> Summary:
    """Do what `fsw run` does, and return its summary.

    `log=True` picks a new name under runs/. Each of `watchers` is called with the loop before it starts; a
    watcher that has a `close` method is closed afterwards. Bad input raises InputError, and a plant that
    cannot be reached RigUnreachable; once the loop runs, the summary's `outcome` tells how it ended.
    """
    kind = _rig_kind(config, in_process, connect, virtual_rig)
    realtime = realtime or kind in ("serial", "virtual")
    if not isinstance(log, bool) and Path(log).exists() and not overwrite:
        claim_log_path(Path(log), overwrite)  # refuse before the wait, not after it
    with ExitStack() as stack:
        recorder = Recorder(lockstep=not realtime) if log else None
        if recorder:
            stack.callback(recorder.close)
        rig, step = _make_rig_and_step(stack, config, kind, connect, arm, realtime)
        loop = Loop(step, rig, RealTimeClock(config.loop) if realtime else Clock(), config.commands)

        if rig.may_hide_faults:
            loop.emit(
                "info", "faults_unknown", "the plant does not list its faults, so no alarm is scored as false"
            )
        true_faults = TrueFaults(config.faults if rig.faults is None else rig.faults)
        pointing = Pointing(loop, min((fault.at_s for fault in true_faults.faults), default=math.inf))
        if config.orbit:
            from fsw.ground.orbit.true_target import TrueTarget

            loop.watchers.append(TrueTarget(loop, config, pointing.score))
        loop.watchers += [pointing, true_faults]
        for make_watcher in (*watchers, *_planners(step, realtime)):
            loop.watchers.append(watcher := make_watcher(loop))
            stack.callback(getattr(watcher, "close", lambda: None))
        if recorder:
            path = (
                new_log_path(config.name) if isinstance(log, bool) else claim_log_path(Path(log), overwrite)
            )
            recorder.begin(path, config, loop, kind)
            loop.watchers.append(recorder)

        loop.run()
        summary = summarise(loop, pointing, true_faults.faults, config.expect)
        if recorder:
            summary["log"] = str(recorder.path)
            recorder.close(summary)
            summary["log_trouble"] = recorder.trouble
        return summary


def _planners(step: FlightStep, realtime: bool) -> list[WatcherFactory]:
    if not getattr(step.guidance, "planner", None):  # a user's class need not derive from Stage
        return []
    return [planner.RealTimePlanner if realtime else planner.LockstepPlanner]


def _rig_kind(config: Config, in_process: bool, connect: str | None, virtual_rig: bool) -> str:
    asked = {"in_process": in_process, "connect": connect is not None, "virtual_rig": virtual_rig}
    chosen = [f"--{name.replace('_', '-')}" for name, given in asked.items() if given]
    if len(chosen) > 1:
        raise InputError(f"{' and '.join(chosen)} each say what to fly; keep one")
    if virtual_rig and config.rig is None:
        raise InputError(
            "--virtual-rig needs a config with a [rig] table; `fsw configs` lists the bench files"
        )
    if chosen:
        return "in_process" if in_process else "virtual" if virtual_rig else "bridge"
    return "serial" if config.rig else "bridge"


def _make_rig_and_step(
    stack: ExitStack, config: Config, kind: str, endpoint: str | None, arm: bool, realtime: bool
) -> tuple[Rig, FlightStep]:
    if kind != "bridge":
        with together():
            rig = _local_rig(config, kind, arm)
            return rig, _step_for(stack, config, rig)

    from sim_bridge.bridge.client import BridgeRig, PlantProcess

    if endpoint is None:
        plant = PlantProcess(config)
        stack.callback(plant.close)
    bridge = BridgeRig(config, lockstep=not realtime)
    stack.callback(bridge.close)
    stack.callback(bridge.stop)
    step = _step_for(stack, config, bridge)
    bridge.connect(plant.endpoint() if endpoint is None else endpoint)
    return bridge, step


def _local_rig(config: Config, kind: str, arm: bool) -> Rig:
    if kind == "in_process":
        from sim_bridge.in_process import InProcessRig

        return InProcessRig(config)
    from fsw.ground.bench.opening import open_bench

    return open_bench(config, virtual=kind == "virtual", armed=arm)


def _step_for(stack: ExitStack, config: Config, rig: Rig) -> FlightStep:
    step = FlightStep(config.flight(), rig.measurements, rig.commands)
    stack.callback(step.close)
    return step
