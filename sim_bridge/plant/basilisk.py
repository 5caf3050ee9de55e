"""Basilisk as the plant: its rigid body, wheels, friction and integrator, between our motors and sensors."""

import math
from typing import Any

import numpy as np

from drivers.errors import RigFailure
from drivers.runtime.kernel import bind, kernel
from hil_configs.errors import ConfigError, InputError
from hil_configs.schema.base import RAD_S_PER_RPM
from hil_configs.schema.config import Config
from hil_configs.schema.faults import Fault
from hil_configs.schema.habits import Habits
from hil_configs.schema.plant import Plant as PlantTable
from sim_bridge.plant import Plant
from sim_bridge.plant.body import RATE, SPEED, Body, find_disturbance
from sim_bridge.plant.build import true_figure
from sim_bridge.plant.faults import MotorFaults, Schedule, find_motor_faults
from sim_bridge.plant.motors import Motors, advance_lag, find_torques, receive

# Any other `[plant]` key is refused, so that a key added later cannot be ignored in silence.
HONOURED = """
    seed max_step_s inertia_kg_m2 inertia_scale misalignment_deg torque_scale friction_scale motor_lag_s
    command_delay_s torque_noise_nm speed_noise_rpm speed_resolution_rpm gyro_noise_deg_s attitude_noise_deg
    gyro_drift_deg_s_sqrt_s gyro_bias_deg_s disturbance_nm periodic_disturbances initial_attitude_wxyz
    initial_rate_deg_s initial_wheel_speed_rpm faults breakaway_friction_nm accelerometer_noise_m_s2
    gyro_scale_error_share gyro_misalignment_deg attitude_rate_hz attitude_latency_s attitude_max_rate_deg_s
"""
NO_SEIZING = "a seized fault (Basilisk's wheels cannot lock)"


class BasiliskPlant(Plant):
    """Steps are of one length, so a fault starts at the first step that begins at or after its time."""

    def __init__(self, config: Config) -> None:
        steps_per_tick = math.ceil(config.loop.period_s / config.plant.max_step_s - 1e-9)
        self._step_s = config.loop.period_s / steps_per_tick
        if refused := _not_honoured(config, self._step_s):
            raise ConfigError(
                f"the basilisk engine cannot honour {'; '.join(refused)}: use the builtin engine"
            )
        super().__init__(config)
        self._steps = 0
        self._coulomb_nm = config.wheels.each(config.wheels.coulomb_friction_nm) * config.plant.friction_scale
        self._drive = bind(_drive, self._body, self._motors, self._schedule, self._motor_faults)
        try:
            self._build()
        except ImportError:
            raise InputError('the basilisk engine is an optional extra: pip install ".[basilisk]"') from None

    def advance(self, until_s: float) -> None:
        body, count = self._body, self._body.wheel_count
        while self._steps < round(until_s / self._step_s):
            self._drive(self._step_s)
            self._set_friction()
            self._torques.motorTorque = self._motors.torque_nm.tolist()
            self._torque_message.write(self._torques)
            self._external.extTorquePntB_B = body.disturbance_nm.tolist()
            self._steps += 1
            self._simulation.TotalSim.SingleStepProcesses()

            # Basilisk reuses the memory of what it returns: everything is copied here and now.
            state = self._spacecraft.scStateOutMsg.read()
            attitude = _quaternion(np.array(state.sigma_BN))
            body.state[:RATE] = attitude if attitude @ body.state[:RATE] >= 0 else -attitude
            body.state[RATE:SPEED] = state.omega_BN_B
            body.state[SPEED : SPEED + count] = self._effector.rwSpeedOutMsg.read().wheelSpeeds[:count]
            body.time_s = self._steps * self._step_s
            if not np.isfinite(body.state).all():
                raise RigFailure(
                    f"Basilisk's state stopped being finite at {body.time_s:.3f} s; check the units"
                )

    def inject(self, fault: Fault) -> None:
        if fault.kind == "seized":
            raise InputError(f"the basilisk engine cannot honour {NO_SEIZING}")
        super().inject(fault)

    def _set_friction(self) -> None:
        for wheel, friction_nm in zip(
            self._wheels, self._coulomb_nm + self._motor_faults.drag_nm, strict=True
        ):
            wheel.fCoulomb = friction_nm
            # Friction is linear below this speed; any narrower and it would chatter from step to step.
            wheel.omegaLimitCycle = max(1e-12, friction_nm * self._step_s / wheel.Js)

    def _build(self) -> None:
        from Basilisk.architecture import messaging
        from Basilisk.simulation import extForceTorque, reactionWheelStateEffector, spacecraft
        from Basilisk.utilities import SimulationBaseClass, simIncludeRW

        body = self._body
        self._spacecraft: Any = spacecraft.Spacecraft()
        attitude = body.state[:RATE] * math.copysign(1, body.state[0])
        hub = self._spacecraft.hub
        hub.mHub, hub.IHubPntBc_B = 1.0, body.inertia_kg_m2.tolist()  # the mass has no bearing on attitude
        hub.sigma_BNInit = (attitude[1:] / (1 + attitude[0])).tolist()
        hub.omega_BN_BInit = body.state[RATE:SPEED].tolist()

        factory = simIncludeRW.rwFactory()
        self._wheels = [
            factory.create(
                "custom",
                body.axes[i].tolist(),
                Js=float(body.rotor_inertia_kg_m2[i]),
                Omega=float(body.state[SPEED + i] / RAD_S_PER_RPM),  # the factory takes rpm
                cViscous=float(body.viscous_nm_s[i]),
                useRWfriction=True,
                useMaxTorque=False,  # our motors apply the limits, before a bias is added
            )
            for i in range(body.wheel_count)
        ]
        self._effector: Any = reactionWheelStateEffector.ReactionWheelStateEffector()
        factory.addToSpacecraft("wheels", self._effector, self._spacecraft)
        self._torques: Any = messaging.ArrayMotorTorqueMsgPayload()
        self._torque_message: Any = messaging.ArrayMotorTorqueMsg().write(self._torques)
        self._effector.rwMotorCmdInMsg.subscribeTo(self._torque_message)
        self._external: Any = extForceTorque.ExtForceTorque()
        self._spacecraft.addDynamicEffector(self._external)

        self._simulation: Any = SimulationBaseClass.SimBaseClass()
        task = self._simulation.CreateNewTask("plant", round(self._step_s * 1e9))
        self._simulation.CreateNewProcess("plant").addTask(task)
        # The spacecraft integrates up to now, so the wheels must take up their commands before it runs.
        for priority, model in enumerate((self._spacecraft, self._external, self._effector)):
            self._simulation.AddModelToTask("plant", model, priority)
        self._simulation.InitializeSimulation()
        self._simulation.TotalSim.SingleStepProcesses()  # the tick at t = 0, which integrates nothing


def _not_honoured(config: Config, step_s: float) -> list[str]:
    wheels, defaults = config.wheels, PlantTable()
    refused = [
        f"plant.{key}"
        for key in PlantTable.model_fields
        if key not in HONOURED.split() and getattr(config.plant, key) != getattr(defaults, key)
    ]
    refused += [f"wheels.{key}" for key in Habits.model_fields if wheels.has_habits and getattr(wheels, key)]
    delay_steps = true_figure(config, "command_delay_s") / step_s
    checks = {
        "breakaway_friction_nm": np.any(
            wheels.each(true_figure(config, "breakaway_friction_nm")) > wheels.coulomb_friction_nm
        ),
        "spacecraft.controlled_axes (its body turns freely)": len(config.spacecraft.controlled_axes) < 3,
        "an [orbit]": config.orbit is not None,
        "wheels.stores_momentum = false": not wheels.stores_momentum,
        f"a command_delay_s that is no multiple of {step_s:g} s": abs(delay_steps - round(delay_steps))
        > 1e-6,
        "a loop.rate_hz whose step is not whole nanoseconds": abs(step_s * 1e9 - round(step_s * 1e9)) > 1e-3,
        NO_SEIZING: any(fault.kind == "seized" for fault in config.plant.faults),
    }
    return refused + [name for name, found in checks.items() if found]


def _quaternion(mrp: np.ndarray) -> np.ndarray:
    return np.array([1 - mrp @ mrp, *(2 * mrp)]) / (1 + mrp @ mrp)


@kernel
def _drive(body: Body, motors: Motors, schedule: Schedule, faults: MotorFaults, step_s: float) -> None:
    receive(motors, body.time_s)
    find_motor_faults(schedule, faults, motors.demand_nm, body.wheel_count, body.time_s, step_s)
    find_torques(motors, faults, body.state[SPEED:], step_s)
    advance_lag(motors, faults, step_s)
    find_disturbance(body, body.time_s + step_s / 2)
