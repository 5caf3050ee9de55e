"""Errors in what the user gave us. The command line prints them and exits with status 2."""


class InputError(ValueError):
    """Bad input. The message names the file, key or device, and the cure."""


class ConfigError(InputError):
    """A config that cannot be flown."""


class ConfigWarning(UserWarning):
    """The work goes on, but a file or a setting needs mending. The command line prints it plainly."""
