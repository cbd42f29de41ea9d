"""Extremal solutions to crossing, by a nonlinear interior-point method."""

from hpcsdp.extremal.driver import Extremizer
from hpcsdp.extremal.goal import Goal
from hpcsdp.extremal.operators import Exchanged
from hpcsdp.extremal.result import Extremum

__all__ = ["Exchanged", "Extremizer", "Extremum", "Goal"]
