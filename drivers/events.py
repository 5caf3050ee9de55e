"""Events: things that happened once, for the screen and the log."""

from dataclasses import dataclass, field
from typing import Any, Literal

Severity = Literal["info", "warning", "error"]


@dataclass(frozen=True)
class Event:
    """`name` and `data` are for programs, `text` is for people. `device` is such as "wheel2" or "imu", or None."""

    time_s: float
    severity: Severity
    name: str
    text: str
    device: str | None = None
    data: dict[str, Any] = field(default_factory=dict)

    def __str__(self) -> str:
        return f"{self.time_s:7.2f} s  {self.text}"
