"""What a check found."""

from dataclasses import dataclass
from typing import Literal


@dataclass(frozen=True)
class Finding:
    """`subject` is the device, port or key. A warning or a failure comes with its `cure`.

    "failed" means that the file cannot fly as written (exit status 1); "unreachable" that a device does not
    answer (exit status 3).
    """

    status: Literal["ok", "warning", "failed", "unreachable"]
    subject: str
    text: str
    cure: str | None = None
