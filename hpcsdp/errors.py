"""The errors that a user can cause or cure. Each is shown as one message, with no traceback."""


class HpcsdpError(Exception):
    """Names the place, the cause and, where there is one, the way out."""


class InputError(HpcsdpError, ValueError):
    """A file, flag or argument is wrong."""


class NumericalError(HpcsdpError, ArithmeticError):
    """The arithmetic broke down, as a rule for want of precision."""


class SetupError(HpcsdpError, RuntimeError):
    """The machine, the MPI library or the file system cannot do what was asked."""
