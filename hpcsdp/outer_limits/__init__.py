"""Outer Limits: positivity at finitely many points, which are added where the functional dips."""

from hpcsdp.outer_limits.callables import FunctionMatrix, FunctionProblem
from hpcsdp.outer_limits.result import OuterResult

__all__ = ["FunctionMatrix", "FunctionProblem", "OuterResult"]
