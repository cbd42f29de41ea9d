"""SDPB's step rule (arXiv:1502.02033, sections 2.4.2 to 2.4.4)."""

from __future__ import annotations

import gmpy2

from hpcsdp.mp import real
from hpcsdp.solver.newton import NewtonSystem
from hpcsdp.solver.point import Move, Point
from hpcsdp.solver.program import Program
from hpcsdp.solver.settings import CLASSIC_MATRIX_SCALE, Settings
from hpcsdp.solver.termination import Thresholds

# Errors in a step length grow along the path; this many bits keep the end within SDPB's own 99.
_STEP_BITS = 160


class ClassicRule:
    """One predictor and one corrector, with fixed floors on the centring and a fixed step fraction."""

    def __init__(self, program: Program, settings: Settings) -> None:
        self._program, self._settings = program, settings
        self._thresholds = Thresholds(settings, program.precision)
        self._feasible_beta = real(settings.feasible_centering_parameter, program.precision)
        self._infeasible_beta = real(settings.infeasible_centering_parameter, program.precision)
        self._gamma = real(settings.step_length_reduction, program.precision)

    def start(self) -> Point:
        scales = (self._settings.initial_matrix_scale_primal, self._settings.initial_matrix_scale_dual)
        return Point.initial(self._program.sdp, *(scale or CLASSIC_MATRIX_SCALE for scale in scales))

    def choose(self, newton: NewtonSystem) -> Move:
        point, mu = newton.point, newton.residues.mu
        feasible = self._thresholds.feasible(newton.residues)
        predictor = newton.direction(0 if feasible else self._infeasible_beta * mu)

        reached = self._program.inner(point.X + predictor.X, point.Y + predictor.Y)
        ratio = reached / (mu * self._program.dimension)
        beta = ratio * ratio if ratio < 1 else ratio
        if feasible:
            beta = min(max(beta, self._feasible_beta), gmpy2.mpfr(1))
        else:
            beta = max(beta, self._infeasible_beta)
        corrector = newton.direction(beta * mu, predictor)

        longest = newton.longest_steps(corrector, 2 / self._gamma, _STEP_BITS)
        primal, dual = (min(self._gamma * step, gmpy2.mpfr(1)) for step in longest)
        if feasible:
            primal = dual = min(primal, dual)
        return Move(corrector, primal, dual, beta)
