"""hpcsdp solves the polynomial matrix programs of the conformal bootstrap.

The names in `__all__`, and those of `hpcsdp.cft` and `hpcsdp.extremal`, are the public interface. They load
on first use, so that the command starts quickly.
"""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from hpcsdp.analysis.verification import Verification  # noqa: F401
    from hpcsdp.api import Solution, Solver, load, solve  # noqa: F401
    from hpcsdp.api.models import bound, check  # noqa: F401
    from hpcsdp.api.navigating import Navigator  # noqa: F401
    from hpcsdp.api.outer import solve_outer  # noqa: F401
    from hpcsdp.api.spectra import spectrum  # noqa: F401
    from hpcsdp.api.verifying import verify  # noqa: F401
    from hpcsdp.errors import HpcsdpError, InputError, NumericalError, SetupError  # noqa: F401
    from hpcsdp.outer_limits import FunctionMatrix, FunctionProblem, OuterResult  # noqa: F401
    from hpcsdp.pmp import DampedRational, PolynomialMatrix, Problem  # noqa: F401
    from hpcsdp.solver import StepReport, TerminateReason, Verdict  # noqa: F401

__version__ = "0.1.0"

_EXPORTS = {
    "analysis.verification": ("Verification",),
    "api": ("Solution", "Solver", "load", "solve"),
    "api.models": ("bound", "check"),
    "api.navigating": ("Navigator",),
    "api.outer": ("solve_outer",),
    "api.spectra": ("spectrum",),
    "api.verifying": ("verify",),
    "errors": ("HpcsdpError", "InputError", "NumericalError", "SetupError"),
    "outer_limits": ("FunctionMatrix", "FunctionProblem", "OuterResult"),
    "pmp": ("DampedRational", "PolynomialMatrix", "Problem"),
    "solver": ("StepReport", "TerminateReason", "Verdict"),
}
_PACKAGES = ("cft", "extremal")
__all__ = sorted(name for names in _EXPORTS.values() for name in names)


def __getattr__(name: str) -> Any:
    if name in _PACKAGES:
        return importlib.import_module(f"hpcsdp.{name}")
    for module, names in _EXPORTS.items():
        if name in names:
            return getattr(importlib.import_module(f"hpcsdp.{module}"), name)
    raise AttributeError(f"module 'hpcsdp' has no attribute '{name}'")


def __dir__() -> list[str]:
    return [*__all__, *_PACKAGES, "__version__"]
