"""What a wheel and an IMU on our board both do: greet it, start its reports, and ask things of it."""

from drivers.codecs import arduino
from drivers.codecs.framing import Frame
from drivers.device import Ask, Conversation, DeviceError

UPLOAD = "write the sketch for this config with `fsw firmware`, and upload it"
SILENCE_CURE = "check that the sketch from `fsw firmware` is uploaded"
CLOCK_DRIFT = 0.006  # of the ceramic resonator on an Uno or a Nano
REPORT_PERIODS_S = (0.002, 0.02)  # the board's shortest, and the longest that suits its IMU's filter
BOOT_TRIES = 10  # of 0.3 s: opening the port resets most boards, and a bootloader takes up to 2 s
SEQUENCES = 32  # for each device on the board, so that none takes another's answer


class Session:
    def __init__(self, place: int, period_s: float) -> None:
        """`place` is a wheel's channel, or 0 for the IMU."""
        self.report_period_s = min(max(period_s, REPORT_PERIODS_S[0]), REPORT_PERIODS_S[1])
        self._place, self._sent = place, 0

    def next_sequence(self) -> int:
        self._sent += 1
        return self._place * SEQUENCES + self._sent % SEQUENCES

    def greet(self) -> Conversation[Frame]:
        identity = yield from self._ask(arduino.HELLO, (), "identity", BOOT_TRIES)
        if identity["version"] != arduino.VERSION:
            raise DeviceError(
                f"its sketch speaks protocol {identity['version']}, not {arduino.VERSION}; {UPLOAD}"
            )
        return identity

    def start_reports(self) -> Conversation[None]:
        yield from self.order(arduino.STREAM, round(1e6 * self.report_period_s))

    def order(self, kind: int, *values: int) -> Conversation[None]:
        result = (yield from self._ask(kind, values, "answer", Ask.tries))["result"]
        if result == "too fast":
            raise DeviceError("it turns faster than its limit; let it run down, and check pulses_per_turn")
        if result != "done":
            raise DeviceError(f"it answers {result!r} to {arduino.REQUESTS[kind][0]!r}; {UPLOAD}")

    def _ask(self, kind: int, values: tuple[int, ...], reply: str, tries: int) -> Conversation[Frame]:
        sequence = self.next_sequence()
        ask = Ask(
            arduino.request(kind, sequence, *values),
            lambda frame: (
                (frame["type"], frame["sequence"], frame.get("to", kind)) == (reply, sequence, kind)
            ),
            reply_bytes=70,  # a report may be ahead of it
            tries=tries,
        )
        return (yield ask).frame
