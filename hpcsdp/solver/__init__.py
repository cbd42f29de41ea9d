"""The primal-dual interior-point method. No input or output happens here."""

from hpcsdp.solver.point import Point, Snapshot
from hpcsdp.solver.result import Observer, Result, StepReport
from hpcsdp.solver.settings import Settings
from hpcsdp.solver.solver import Solver
from hpcsdp.solver.termination import TerminateReason, Verdict

__all__ = [
    "Observer",
    "Point",
    "Result",
    "Settings",
    "Snapshot",
    "Solver",
    "StepReport",
    "TerminateReason",
    "Verdict",
]
