"""What this package raises and warns with."""

__all__ = ["HostError", "InputError", "RiskWarning", "RunError"]


class InputError(ValueError):
    """A value or file that cannot be used. The message names the cause and the fix."""


class RunError(RuntimeError):
    """A run that could not finish, such as on a full disk. Finished trials are kept."""


class HostError(ImportError):
    """BanditPyLib is installed but cannot be used."""


class RiskWarning(UserWarning):
    """The work goes on, but its result may not mean what the user expects."""
