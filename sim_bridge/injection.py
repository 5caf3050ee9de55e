"""Faults acted out on real wheels, by altering commands on their way down and readings on their way up.

Safety outranks the act: no fault drives a rotor past its speed limit, or one whose speed is unknown, and
none goes on once the flight code has switched every wheel off.
"""

import math
from contextlib import suppress

import numpy as np
from scipy.spatial.transform import Rotation

from drivers.rig import Rig
from hil_configs.errors import InputError
from hil_configs.habits import SPEED_DRIVE, stated_habits
from hil_configs.schema.base import RAD_S_PER_RPM
from hil_configs.schema.config import Config
from hil_configs.schema.faults import MAX_FAULTS, Fault, check_device
from sim_bridge.layer import Layer

TOP_SPEED_SHARE = 0.97
DRIVE_FAULTS = ("limit", "stuck", "dead")  # these change the current; the others, what comes of it


class InjectingRig(Layer):
    def __init__(self, config: Config, inner: Rig, takes_more: bool) -> None:
        assert config.rig is not None
        wheels, each = config.wheels, config.wheels.each
        super().__init__(wheels.wheel_count, inner)
        self._faults, self._takes_more = list(config.rig.faults), takes_more
        self._devices = config.devices
        self._max_torque_nm = each(wheels.max_torque_nm)
        self._top_rad_s = TOP_SPEED_SHARE * each(wheels.max_speed_rpm) * RAD_S_PER_RPM
        # Braking fades out near rest, or the delay in the loop would make it chatter.
        self._ease_s = 4 * (2 * config.loop.period_s + wheels.command_delay_s)
        self._inertia_kg_m2 = each(wheels.inertia_kg_m2)
        self._takes_speed = stated_habits(wheels)["drive"] == SPEED_DRIVE
        self._time_s = 0.0
        self._real_times_s = np.full(wheels.wheel_count, -math.inf)
        self._acted_nm = np.zeros(wheels.wheel_count)  # current that a real fault would not draw

    def read(self, time_s: float) -> None:
        self.inner.read(time_s)
        self._time_s, real, told = time_s, self.inner.measurements, self.measurements
        fresh, self._real_times_s = real.wheel_time_s > self._real_times_s, real.wheel_time_s.copy()
        speed_rad_s, active = real.wheel_speed_rad_s.copy(), self._active()
        for fault, _ in active:
            i = (fault.wheel or 0) - 1
            if fault.kind == "silent":
                fresh[i] = False
            elif fault.kind == "tach_frozen" and not math.isnan(told.wheel_time_s[i]):
                speed_rad_s[i] = told.wheel_speed_rad_s[i]
            elif fault.kind == "tach_spike" and fresh[i]:
                speed_rad_s[i] += fault.size * RAD_S_PER_RPM
                self._faults.remove(fault)
        told.wheel_speed_rad_s[fresh], told.wheel_time_s[fresh] = speed_rad_s[fresh], real.wheel_time_s[fresh]
        told.wheel_torque_nm[fresh] = (real.wheel_torque_nm - self._acted_nm)[fresh]
        told.wheel_error = real.wheel_error
        told.field_t, told.field_time_s = real.field_t, real.field_time_s
        told.sun_unit, told.sun_time_s = real.sun_unit, real.sun_time_s
        self._read_imu(active)

    def _read_imu(self, active: list[tuple[Fault, float]]) -> None:
        real, told, kinds = self.inner.measurements, self.measurements, {fault.kind for fault, _ in active}
        if "gyro_silent" not in kinds:
            if "gyro_frozen" not in kinds or math.isnan(told.rate_time_s):
                biases = [
                    share * np.radians(fault.size) for fault, share in active if fault.kind == "gyro_bias"
                ]
                told.rate_rad_s = sum(biases, real.rate_rad_s)
            told.rate_time_s = real.rate_time_s
        if "attitude_lost" in kinds:
            return
        if "attitude_frozen" not in kinds or math.isnan(told.attitude_time_s):
            told.attitude_wxyz = real.attitude_wxyz
            jumps_deg = [np.full(3, fault.size) for fault, _ in active if fault.kind == "attitude_jump"]
            if jumps_deg and np.linalg.norm(real.attitude_wxyz) > 0:
                seen = Rotation.from_quat(np.roll(real.attitude_wxyz, -1))
                told.attitude_wxyz = np.roll((seen * Rotation.from_rotvec(sum(jumps_deg), True)).as_quat(), 1)
        told.attitude_time_s = real.attitude_time_s
        told.specific_force_m_s2 = real.specific_force_m_s2
        told.specific_force_time_s = real.specific_force_time_s

    def write(self, time_s: float) -> None:
        sent, real = self.inner.commands, self.inner.measurements
        sent.buffer[:] = self.commands.buffer
        active = self._active() if self.commands.power.any() else []
        self._acted_nm[:] = 0
        for i in {fault.wheel - 1 for fault, _ in active if fault.wheel}:
            directions = (None, np.sign(self.commands.torque_nm[i]))
            faults = [
                (fault, share)
                for fault, share in active
                if fault.wheel == i + 1 and fault.direction in directions
            ]
            speed_rad_s = real.wheel_speed_rad_s[i]
            torque_nm = self._motor_nm(i, faults) + self._drag_nm(i, faults, speed_rad_s)
            if abs(speed_rad_s) > self._top_rad_s[i] and torque_nm * speed_rad_s > 0:
                torque_nm = 0.0
            # A speed's set-point would carry the torque that the fault has kept back.
            if torque_nm != sent.torque_nm[i] or self._takes_speed[i]:
                sent.torque_nm[i], sent.setpoint[i] = torque_nm, math.nan
            in_drive = [(fault, share) for fault, share in faults if fault.kind in DRIVE_FAULTS]
            self._acted_nm[i] = torque_nm - self._motor_nm(i, in_drive)
            sent.power[i] |= any(
                fault.survives_power_off or fault.kind in ("friction", "seized") for fault, _ in faults
            )
        self.inner.write(time_s)

    def inject(self, fault: Fault) -> None:
        if not self._takes_more or not (fault.wheel or fault.device == "imu"):
            return self.inner.inject(fault)
        check_device(fault.device, self._devices)
        self._faults = [known for known in self._faults if (known.until_s or math.inf) > self._time_s]
        if len(self._faults) >= MAX_FAULTS:
            raise InputError(f"the rig holds at most {MAX_FAULTS} faults; clear some")
        self._faults.append(fault.model_copy(update={"at_s": max(fault.at_s, self._time_s)}))

    def clear_faults(self, device: str) -> None:
        check_device(device, self._devices)
        self._faults = [
            fault for fault in self._faults if fault.device != device or fault.at_s > self._time_s
        ]
        with suppress(InputError):  # a real rig has none of its own
            self.inner.clear_faults(device)

    def _active(self) -> list[tuple[Fault, float]]:
        """Each fault that acts now, and how far along its ramp it is."""
        return [
            (fault, min(1.0, (self._time_s - fault.at_s) / fault.ramp_s) if fault.ramp_s else 1.0)
            for fault in self._faults
            if fault.at_s <= self._time_s + 1e-9 < (fault.until_s or math.inf)
        ]

    def _motor_nm(self, i: int, faults: list[tuple[Fault, float]]) -> float:
        if not self.commands.power[i]:
            return sum(share * fault.size for fault, share in faults if fault.survives_power_off)
        limit_nm, gain, offset_nm = self._max_torque_nm[i], 1.0, 0.0
        for fault, share in faults:
            if fault.kind == "limit":
                limit_nm *= 1 + share * (fault.size - 1)
            elif fault.kind in ("effectiveness", "reversed"):
                gain *= 1 + share * ((-1 if fault.size is None else fault.size) - 1)
            elif fault.kind == "bias":
                offset_nm += share * fault.size
        torque_nm = gain * min(limit_nm, max(-limit_nm, self.commands.torque_nm[i])) + offset_nm
        for fault, share in faults:
            if fault.kind in ("stuck", "dead", "seized"):
                torque_nm += share * ((fault.size or 0.0) - torque_nm)
        return float(torque_nm)

    def _drag_nm(self, i: int, faults: list[tuple[Fault, float]], speed_rad_s: float) -> float:
        # A motor cannot lock a bearing. The nearest it can do is ignore commands, and brake flat out.
        drag_nm = sum(
            share * (fault.size if fault.kind == "friction" else self._max_torque_nm[i])
            for fault, share in faults
            if fault.kind in ("friction", "seized")
        )
        stopping_nm = self._inertia_kg_m2[i] * speed_rad_s / self._ease_s
        return -float(min(drag_nm, max(-drag_nm, stopping_nm)))
