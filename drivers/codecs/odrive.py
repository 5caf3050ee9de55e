"""ODrive's ASCII protocol: one line per message, with an optional XOR checksum in decimal."""

import math
import re

from drivers.codecs.framing import Frame, LineDecoder, finite, xor_of

_NUMBER = r"-?\d{1,39}(?:\.\d*)?"
_FEEDBACK = re.compile(rf"({_NUMBER}) ({_NUMBER})")
_VALUE = re.compile(_NUMBER)
_ERROR = re.compile(r"unknown command|invalid (command format|motor \d+|property)|not implemented")
_REQUEST = re.compile(r"[cvfu] \d.*|[rw] [a-z].*|s[cesr]")


def encode(text: str, checksum: bool = True) -> bytes:
    """Only LF ends a request: the firmware takes CR LF for two lines."""
    body = text.encode("ascii")
    return b"%s*%d\n" % (body, xor_of(body)) if checksum else body + b"\n"


def torque(axis: int, torque_nm: float, checksum: bool = True) -> bytes:
    return encode(f"c {axis} {finite(torque_nm):.6f}", checksum)


class FrameDecoder(LineDecoder):
    def parse_line(self, text: str) -> Frame | None:
        body, star, check = text.partition("*")
        if star and check != str(xor_of(body.encode())):
            return None
        frame: Frame = {"text": body, "checksum": bool(star)}
        if feedback := _FEEDBACK.fullmatch(body):
            position_rad, speed_rad_s = (math.tau * float(turns) for turns in feedback.groups())
            return {"type": "feedback", **frame, "position_rad": position_rad, "speed_rad_s": speed_rad_s}
        if _VALUE.fullmatch(body):
            return {"type": "value", **frame, "value": float(body) if "." in body else int(body)}
        if body in ("inf", "-inf"):  # a limit that is switched off
            return {"type": "unlimited", **frame}
        if _ERROR.fullmatch(body):
            return {"type": "error", **frame}
        if _REQUEST.fullmatch(body):
            return {"type": "request", **frame}
        # Some builds print a format letter for an integer ("0d", "lu"). That is no number, least of all 0.
        return {"type": "unreadable", **frame} if star or re.fullmatch(r"\d*(d|l?u)|-?nan", body) else None
