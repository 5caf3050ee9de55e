"""SimpleFOC's Commander: short text lines, with no checksum."""

import re

from drivers.codecs.framing import Frame, LineDecoder, finite

MAX_REQUEST_BYTES = 19  # the device reads what overflows its buffer as a new command

_NUMBER = r"-?\d{1,10}\.\d{1,10}"
_SPEED = re.compile(rf"(?:([A-Za-z])MG|Monitor \| vel: )({_NUMBER})")
_STATE = re.compile(rf"(?:([A-Za-z])MG|Monitor \| all: )((?:{_NUMBER};){{6}}{_NUMBER})")
_TARGET = re.compile(rf"(?:([A-Za-z])|Target: )({_NUMBER})")
_ERROR = re.compile(r".*(err|ovf|nan|inf)")
_OTHER = re.compile(r"@(\d|machine)|#\d+|\?(.:.*)?|[A-Za-z](M[GD]|L[CUV]|[CTER])[-\w. ]*|[A-Z][\w |]+: ?.+")


def encode(text: str) -> bytes:
    """Only LF ends a request: old releases take a read that ends in CR LF for a write of zero."""
    if len(text) >= MAX_REQUEST_BYTES:
        raise ValueError(f"{text!r} would overflow the Commander's buffer")
    return text.encode("ascii") + b"\n"


def target(letter: str, value: float, decimals: int = 4) -> bytes:
    return encode(f"{letter}{finite(value):.{decimals}f}")


class FrameDecoder(LineDecoder):
    """A reply to `MG` does not say which variable was asked for. A single value is taken for the speed."""

    def parse_line(self, text: str) -> Frame | None:
        if found := _SPEED.fullmatch(text):
            return {"type": "speed", "text": text, "motor": found[1], "speed_rad_s": float(found[2])}
        if found := _STATE.fullmatch(text):
            names = ("target", "vq_v", "vd_v", "iq_a", "id_a", "speed_rad_s", "position_rad")
            values = dict(zip(names, map(float, found[2].split(";")), strict=True))
            return {"type": "state", "text": text, "motor": found[1], **values}
        if found := _TARGET.fullmatch(text):
            return {"type": "target", "text": text, "motor": found[1], "target": float(found[2])}
        if re.fullmatch(_NUMBER, text):
            return {"type": "value", "text": text, "value": float(text)}
        if _ERROR.fullmatch(text):
            return {"type": "error", "text": text}
        return {"type": "setting", "text": text} if _OTHER.fullmatch(text) else None
