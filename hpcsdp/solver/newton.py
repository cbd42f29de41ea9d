"""The Newton system at one point, factored once for any number of directions (arXiv:1502.02033, section 2.4)."""

from __future__ import annotations

import functools
import re
from dataclasses import dataclass
from typing import Any

import gmpy2

from hpcsdp.mp import Batch, Real, context, lowest_eigenvalue
from hpcsdp.solver.factors import Factors
from hpcsdp.solver.point import Point
from hpcsdp.solver.program import Program
from hpcsdp.solver.residues import Residues
from hpcsdp.solver.schur import SchurSystem


@dataclass(frozen=True)
class Direction(Point):
    """(dx, dX, dy, dY), and X⁻¹·dX, which a corrector needs again."""

    relative_X: Batch


@dataclass(frozen=True)
class Conditioning:
    """How hard the system was. A condition number is (largest / smallest diagonal entry of the factor)²."""

    Q_size: int
    Q_condition: Real
    block_condition: Real
    block_name: str


class NewtonSystem:
    """Everything here is collective. A matrix that cannot be factored raises `Breakdown`."""

    def __init__(self, program: Program, point: Point, residues: Residues, stabilize_threshold: Real) -> None:
        self.program, self.point, self.residues = program, point, residues
        with program.phases("Cholesky of X and Y"), program.comm.shared_errors():
            self.X_factors = Factors.of("X", point.X, program)
            self.Y_factors = Factors.of("Y", point.Y, program)
            self.X_inverse = self.X_factors.inverse.T.product(self.X_factors.inverse, symmetric=True)
        self.schur = SchurSystem(program, self._schur_complement(), stabilize_threshold)

    def _schur_complement(self) -> Batch:
        with self.program.phases("Schur complement"):
            A = self.program.A
            return A.schur_complement(A.on_bases(self.X_inverse), self.residues.Y_on_bases)

    @functools.cached_property
    def _infeasibility(self) -> Batch:
        """sym(X⁻¹·P·Y)."""
        return (self.X_inverse @ self.residues.P @ self.point.Y).symmetrized()

    def direction(self, target: Any, earlier: Direction | None = None) -> Direction:
        """Towards feasibility and XY = target·I, with the second-order term dX·dY of an earlier direction."""
        with self.program.phases("directions"):
            G = self.X_inverse * target - self.point.Y
            if earlier is not None:
                G = G - (earlier.relative_X @ earlier.Y).symmetrized()
        return self.solve(G)

    def solve(self, G: Batch, share: Any = 1) -> Direction:
        """The direction with dY + sym(X⁻¹·dX·Y) = G that removes a share of the residues P, p and d."""
        A, residues = self.program.A, self.residues
        with self.program.phases("directions"):
            P, p, d, H = residues.P, residues.p, residues.d, self._infeasibility
            if share != 1:
                P, p, d, H = P * share, p * share, d * share, H * share
            dx, dy = self.schur.solve(A.traces(A.on_bases(G - H)) - d, p)
            dX = P + A.combination(dx)
            relative = self.X_inverse @ dX
            return Direction(dx, dX, dy, G - (relative @ self.point.Y).symmetrized(), relative)

    def longest_steps(self, direction: Point, limit: Any, bits: int = 40) -> tuple[Real, Real]:
        """How far X and Y can each go along the direction and stay positive, to so many bits; at most `limit`."""
        comm = self.program.comm
        with self.program.phases("step lengths"), context(self.program.precision):
            ceiling = -1 / gmpy2.mpfr(limit)
            lowest = []
            for factors, change in ((self.X_factors, direction.X), (self.Y_factors, direction.Y)):
                relative = (factors.inverse @ change).product(factors.inverse.T, symmetric=True)
                lowest.append(
                    lowest_eigenvalue(
                        relative, bits, ceiling=ceiling, least=lambda mine: min(comm.allgather(mine))
                    )
                )
            primal, dual = (min(values) for values in zip(*comm.allgather(lowest), strict=True))
            return tuple(gmpy2.mpfr(limit) if value >= ceiling else -1 / value for value in (primal, dual))  # type: ignore[return-value]

    def centering_error(self) -> Real:
        """The largest entry of μI − XY, which SDPB reports as R-err."""
        with self.program.phases("reports"), context(self.program.precision):
            error = (self.point.X @ self.point.Y).shifted(-self.residues.mu).max_abs()
            largest: Real = max(self.program.comm.allgather(error))
        return largest

    def conditioning(self) -> Conditioning:
        with self.program.phases("reports"):
            mine = [
                factors.worst(self.program)
                for factors in (self.schur.factors, self.X_factors, self.Y_factors)
            ]
            gathered = self.program.comm.allgather((self.schur.Q_condition(), mine))
        candidates = [candidate for _, theirs in gathered for candidate in theirs]
        largest = max(condition for condition, _ in candidates)
        name = min((name for condition, name in candidates if condition == largest), key=_block_order)
        return Conditioning(self.schur.size, gathered[0][0], largest, name)


def _block_order(name: str) -> tuple[list[int], str]:
    """Among equals the first block is named, whichever rank holds it."""
    return [int(number) for number in re.findall(r"\d+", name)], name
