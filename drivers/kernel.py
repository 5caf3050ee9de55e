"""The public names of `drivers.runtime.kernel`."""

from drivers.runtime.kernel import bind, kernel

__all__ = ["bind", "kernel"]
