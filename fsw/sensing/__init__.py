"""The screen that the IMU's samples pass through before any other stage sees them."""

from fsw.sensing.stage import Screen

__all__ = ["Screen"]
