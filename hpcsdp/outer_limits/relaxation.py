"""One round's SDP under the interior-point solver: where it starts, and when it has got far enough."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import gmpy2
import numpy as np

from hpcsdp.mp import Batch, Matrix, Real, real
from hpcsdp.outer_limits.constraints import AffineMatrices
from hpcsdp.parallel.sums import total
from hpcsdp.pmp.sdp import Sdp
from hpcsdp.solver import Point, Settings, Snapshot, Solver, StepReport
from hpcsdp.solver.classic import Classic
from hpcsdp.solver.newton import NewtonSystem
from hpcsdp.solver.point import Move
from hpcsdp.solver.program import Program

# The scaled problem's numbers are of order 1, and so as a rule is its solution.
COLD_SCALE = "1e4"
_CENTRING_STEPS = 12


@dataclass(frozen=True)
class Iterate:
    """Enough of an iterate to start from under other constraints. `spread` is Tr(X·Y) or the gap."""

    y: Matrix
    spread: Real
    dual_error: Real


class _Centring(Classic):
    """Plain Newton steps towards XY = μI, for the μ of the start. A corrector jams this far from the path."""

    def __init__(self, program: Program, settings: Settings, start: Point) -> None:
        super().__init__(program, settings, Snapshot(start))
        self._mu = self.residues.mu

    def _choose(self, newton: NewtonSystem) -> Move:
        direction, one = newton.direction(self._mu), gmpy2.mpfr(1)
        primal, dual = (min(0.9 * step, one) for step in newton.longest_steps(direction, 2 * one, 16))
        return Move(direction, primal, dual, one)


class Relaxation:
    """Its methods are collective, and are called within the working precision's context."""

    def __init__(self, sdp: Sdp, settings: Settings, history: Sequence[Iterate]) -> None:
        self.sdp, sizes = sdp, [shape.dim for shape in sdp.shapes]
        self.dimension, self._widest = sum(sizes), max(sizes, default=1)
        c = Matrix.vstack([Matrix.zeros(0, 1, sdp.precision), *(block.c for block in sdp.blocks)])
        B = Matrix.vstack([Matrix.zeros(0, sdp.variables, sdp.precision), *(block.B for block in sdp.blocks)])
        self._matrices = AffineMatrices(Matrix.hstack([c, -B]), [block.shape.dim for block in sdp.blocks])
        self.history = list(history[: self._usable(history)])
        self.is_warm = bool(self.history)
        start = self._warm(self.history[-1]) if self.history else self._cold(settings)
        self._settings, self._classic = settings, replace(settings, method="classic")
        self._centring = _CENTRING_STEPS if self.is_warm else 0
        self._landed = False, False  # whether a full primal step, and a full dual one, have been taken
        self.solver = Solver(sdp, self._classic, Snapshot(start))
        if self.is_warm:
            self.solver.method = _Centring(self.solver.program, self._classic, start)
        self._weigh()

    def step(self) -> StepReport:
        """After a warm start μ is held until x is feasible again; if it fell, it would overshoot the gap.

        The adaptive method, if asked for, takes over once both sides are feasible.
        """
        report, was_feasible = self.solver.step(), all(self._landed)
        self._landed = self._landed[0] or report.primal_step == 1, self._landed[1] or report.dual_step == 1
        if self._landed[0] or not self._centring:
            self.history.append(Iterate(self.solver.point.y, self.spread, self.slack))
        if self._centring:
            self._centring = 0 if self._landed[0] else self._centring - 1
            if not self._centring:
                self.solver.method = Classic(self.solver.program, self._classic, Snapshot(self.solver.point))
        if self._settings.method != "classic" and all(self._landed) and not was_feasible:
            self.solver = Solver(self.sdp, self._settings, Snapshot(self.solver.point))
        self._weigh()
        return report

    def _weigh(self) -> None:
        """Σ|x|: what the objective gains if every constraint gives way by 1."""
        self.weight = total(abs(self.solver.point.x).flat(), self.sdp.comm)

    def _slacks(self, iterate: Iterate) -> Batch:
        return self._matrices(iterate.y).shifted(2 * self._widest * iterate.dual_error)

    def _usable(self, history: Sequence[Iterate]) -> int:
        """How many iterates to keep: the last of them is inside the new constraints too."""
        for count in range(len(history), 0, -1):
            if all(self.sdp.comm.allgather(bool(self._slacks(history[count - 1]).try_cholesky()[1].all()))):
                return count
        return 0

    def _warm(self, iterate: Iterate) -> Point:
        """Y from y, and X = μ·Y⁻¹: centred, so that no multiplier has to follow its point to another rank."""
        Y = self._slacks(iterate)
        inverse = Y.cholesky().inverse_lower()
        return self._point(
            inverse.T.product(inverse, symmetric=True) * (iterate.spread / self.dimension), iterate.y, Y
        )

    def _cold(self, settings: Settings) -> Point:
        precision = self.sdp.precision
        primal, dual = settings.initial_matrix_scale_primal, settings.initial_matrix_scale_dual
        identity = Batch.identity(self._matrices.dims, precision)
        X, Y = (identity * real(scale or COLD_SCALE, precision) for scale in (primal, dual))
        return self._point(X, Matrix.zeros(self.sdp.variables, 1, precision), Y)

    def _point(self, X: Batch, y: Matrix, Y: Batch) -> Point:
        """With the x for which Σ x_p·A_p is X."""
        dims, counts = self._matrices.dims, self._matrices.counts
        _, upper, copies = np.unique(self._matrices.places, return_index=True, return_counts=True)
        x = Batch.split(X.flat()[upper].ldexp(copies[:, None] - 1), np.column_stack([counts, dims**0]))
        with_odd = np.column_stack([dims, dims, 0 * dims, 0 * dims])
        return Point(x, Batch.split(X.flat(), with_odd), y, Batch.split(Y.flat(), with_odd))

    @property
    def spread(self) -> Real:
        now = self.solver.residues
        return max(now.mu * self.dimension, abs(now.primal_objective - now.dual_objective))

    @property
    def rounding(self) -> Real:
        """The error of a constraint's value."""
        return gmpy2.div_2exp(max(self.solver.point.y.max_abs(), gmpy2.mpfr(1)), self.sdp.precision)

    @property
    def slack(self) -> Real:
        """How negative the constraints may be at the present point."""
        return self.solver.residues.dual_error + self.rounding

    def is_infeasible(self, reach: Real) -> bool:
        """Whether x proves that no y′ within reach is feasible: 0 ≤ x·(c − B·y′) would fail."""
        now = self.solver.residues
        if now.primal_objective >= 0:
            return False
        leak = (self.sdp.b - now.p).max_abs() * self.sdp.variables + now.P_error * self.dimension
        return bool(-now.primal_objective > reach * leak + self.weight / reach)

    def weights(self) -> list[Matrix]:
        """|x| for each constraint, on every rank."""
        x = abs(self.solver.point.x).at(64).flat()
        parts = self.sdp.comm.allgather(x)
        starts, weights = [0] * len(parts), []
        for shape, owner in zip(self.sdp.shapes, self.sdp.owners, strict=True):
            weights.append(Matrix(parts[owner].data[starts[owner] : starts[owner] + shape.constraints]))
            starts[owner] += shape.constraints
        return weights
