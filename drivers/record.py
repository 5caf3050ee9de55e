"""The public names of `drivers.runtime.record`."""

from drivers.runtime.record import Matrix, PerWheel, PerWheelInt, Quaternion, Record, Vector

__all__ = ["Matrix", "PerWheel", "PerWheelInt", "Quaternion", "Record", "Vector"]
