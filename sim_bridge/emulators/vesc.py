"""A VESC on the port, with any others on its CAN bus."""

import math
import re
import struct
import zlib
from collections.abc import Sequence
from dataclasses import dataclass, field

from sim_bridge.emulators.base import Motor, WheelEmulator, crc16, firmware_of

# Name, format and scale, in the order of the mask's bits; a bit with several values has several names.
FIELDS = """temp_fet_c:h:10 temp_motor_c:h:10 motor_current_a:i:100 input_current_a:i:100 id_a:i:100 iq_a:i:100
    duty:h:1e3 erpm:i:1 v_in:h:10 ah:i:1e4 ah_charged:i:1e4 wh:i:1e4 wh_charged:i:1e4 tacho:i:1 tacho_abs:i:1
    fault:B:1 pid_pos_deg:i:1e6 controller_id:B:1 temp_mos1_c,temp_mos2_c,temp_mos3_c:h:10 vd_v:i:1e3 vq_v:i:1e3
    status:B:1"""
FIELD_COUNTS = [((5, 3), 22), ((3, 61), 21), ((3, 48), 19), ((3, 40), 18), ((3, 34), 17), ((0, 0), 16)]
FAULT_HOLDS_S = 0.5


def frame(payload: bytes) -> bytes:
    head = bytes([2, len(payload)]) if len(payload) <= 255 else bytes([3, *divmod(len(payload), 256)])
    return head + payload + bytes([*divmod(crc16(payload), 256), 3])


@dataclass
class Controller:
    motor: Motor | None
    id: int
    timeout_s: float = 1.0
    current_a: float = 0.0
    fed_s: float = -math.inf
    fault: int = 0
    fault_s: float = -math.inf
    kill_switch: bool = False
    fixed: dict[str, float] = field(default_factory=dict)  # readings to give instead of the motor's


class VescEmulator(WheelEmulator):
    frame_boundary = re.compile(b"(?<=\x03)(?=\x02[\x01-\x07])")
    reads_current = True
    speed_pll = (2000.0, 30000.0)  # foc_pll_kp and foc_pll_ki as shipped: a lag of 67 ms

    def __init__(self, motors: Sequence[Motor]) -> None:
        super().__init__(motors)
        self.firmware = firmware_of(motors[0].settings, "6.06")[:2]
        by_id = {motor.settings.can_id: motor for motor in motors}
        self.local = Controller(by_id.pop(None, None), id=min(set(range(5, 255)) - set(by_id)))
        self.on_can = {can_id: Controller(motor, can_id or 0) for can_id, motor in by_id.items()}
        self._waiting = b""

    def payloads(self, data: bytes) -> list[bytes]:
        """Like the firmware, waits without limit for as many bytes as a header announces."""
        waiting, found = self._waiting + data, []
        while len(waiting) >= 3:
            if waiting[0] in (2, 3):
                begin = waiting[0]
                size = waiting[1] if begin == 2 else 256 * waiting[1] + waiting[2]
                if size in (range(1, 256) if begin == 2 else range(256, 513)):
                    if len(waiting) < begin + size + 3:
                        break
                    if waiting.startswith(frame(waiting[begin : begin + size])):
                        found.append(waiting[begin : begin + size])
                        waiting = waiting[begin + size + 2 :]
            waiting = waiting[1:]
        self._waiting = waiting
        return found

    def receive(self, data: bytes, now_s: float) -> list[bytes]:
        replies = [self._run(self.local, payload, now_s) for payload in self.payloads(data)]
        self.tick(now_s)
        return [frame(reply) for reply in replies if reply]

    def tick(self, now_s: float) -> None:
        for unit in (self.local, *self.on_can.values()):
            if now_s > unit.fault_s + FAULT_HOLDS_S:
                unit.fault = 0
            if unit.fault or unit.kill_switch or now_s > unit.fed_s + unit.timeout_s:
                unit.current_a = 0.0
            if unit.motor:
                settings = unit.motor.settings
                dead_band_a = 0.05 if settings.dead_band_a is None else settings.dead_band_a
                unit.motor.on = unit.current_a != 0 and abs(unit.current_a) >= dead_band_a
                unit.motor.torque_nm = unit.current_a * (settings.torque_constant_nm_a or 0)

    def _run(self, unit: Controller, payload: bytes, now_s: float) -> bytes:
        command, arguments = payload[0], payload[1:]
        if command == 34 and len(arguments) > 1 and arguments[0] in self.on_can and unit is self.local:
            return self._run(self.on_can[arguments[0]], arguments[1:], now_s)
        if command == 0:
            uuid = struct.pack(">QI", unit.id, zlib.crc32(self.motors[0].settings.port.encode()))
            return bytes([0, *self.firmware]) + b"60\0" + uuid + bytes(6)
        if command == 4:
            return self._values(unit, payload[:1], -1, now_s)
        if command == 50 and len(arguments) == 4 and self.firmware >= (3, 48):
            return self._values(unit, payload, int.from_bytes(arguments), now_s)
        if command == 6 and len(arguments) == 4:
            unit.current_a = struct.unpack(">i", arguments)[0] / 1000
        if command in (5, 6, 7, 8, 30):
            unit.fed_s = now_s
        return b""

    def _values(self, unit: Controller, reply: bytes, mask: int, now_s: float) -> bytes:
        motor = unit.motor or Motor(self.motors[0].settings)
        if motor.speed_rad_s is None and mask & 0x80:
            return b""
        current_a = unit.current_a
        if motor.sensed_nm is not None:
            current_a = motor.sensed_nm / (motor.settings.torque_constant_nm_a or 1)
        values = {
            "temp_fet_c": 30,
            "iq_a": current_a if motor.on else 0,
            "erpm": (motor.speed_rad_s or 0) * 60 / math.tau * (motor.settings.pole_pairs or 1),
            "v_in": 24,
            "fault": unit.fault,
            "controller_id": unit.id,
            "status": (now_s > unit.fed_s + unit.timeout_s) | unit.kill_switch << 1,
        } | unit.fixed
        count = next(count for since, count in FIELD_COUNTS if self.firmware >= since)
        for bit, entry in enumerate(FIELDS.split()[:count]):
            if mask & 1 << bit:
                names, code, scale = entry.split(":")
                for name in names.split(","):
                    counts = round(values.get(name, 0) * float(scale))
                    reply += struct.pack(">" + code, max(-(2**31), min(2**31 - 1, counts)))
        return reply
