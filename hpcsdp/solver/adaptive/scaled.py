"""The Newton system in the Nesterov-Todd scaling.

With a factor G, X̃ = GᵀXG and Ỹ = G⁻¹YG⁻ᵀ/μ are one diagonal matrix Λ, which is I on the central path.
A direction solves the linear equations of the SDP, and dX̃ + dỸ = R. The linear equations hold to the working
precision for any G, so G and R need only be as good as doubles make them.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from hpcsdp.mp import Batch, Matrix, Real, real
from hpcsdp.solver.adaptive.doubles import Floats
from hpcsdp.solver.adaptive.face import Face
from hpcsdp.solver.factors import Breakdown, Factors
from hpcsdp.solver.point import Point
from hpcsdp.solver.schur import SchurSystem

# Below this, doubles cannot tell an eigenvalue of XY/μ from rounding.
_LEAST_EIGENVALUE = 1e-13


class OffCentre(Breakdown):
    """XY is too far from a multiple of the identity to be scaled."""


@dataclass(frozen=True, eq=False)
class Solution:
    """dx, dy/μ and dỸ at the working precision; dX̃ and dỸ in doubles."""

    x: Batch
    y: Matrix
    exact_Y: Batch
    X: Floats
    Y: Floats


Terms = list[tuple[float, Solution]]


def nesterov_todd(face: Face, point: Point, mu: Real, bits: int) -> tuple[Batch, Floats, Factors]:
    """G, the diagonal of Λ, and the factors of X. With X = LLᵀ and LᵀYL = μ·UΛ²Uᵀ, G = L⁻ᵀU√Λ."""
    program, doubles = face.program.at(bits), face.doubles
    with program.phases("Cholesky of X and Y"):
        with face.comm.shared_errors():
            X = face.restricted(point.X).at(bits)
            factors = Factors.of("X", X, program)
        L = X.cholesky()
        product = L.T.product(face.restricted(point.Y).at(bits) @ L, symmetric=True)
        squares, vectors = doubles.eigensystem(doubles.of(product * (1 / mu)))
        lowest, negated_highest = doubles.least(squares, -squares)
        if lowest <= _LEAST_EIGENVALUE * max(1, -negated_highest):
            raise OffCentre("Y", None, bits)
        diagonal = np.sqrt(squares)
        rotation = doubles.batch(vectors * np.sqrt(diagonal)[doubles.columns], 64)
        return face.padded(factors.inverse.T @ rotation), diagonal, factors


def schur_complement(face: Face, W: Batch) -> Batch:
    """S_pq = Tr(A_p·W·A_q·W) for the kept constraints."""
    program = face.program.at(W.precision)
    with program.phases("Schur complement"):
        on_bases = program.A.on_bases(W)
        return face.padded_schur(program.A.schur_complement(on_bases, on_bases))


class ScaledSystem:
    """Factored once, at the precision of G. Everything here is collective."""

    def __init__(self, face: Face, G: Batch, mu: Real) -> None:
        self.face, self.G, self.mu, self.bits = face, G, mu, G.precision
        self.program, self.doubles = face.program.at(self.bits), face.doubles
        with self.program.phases("Schur complement"):
            W = G.product(G.T, symmetric=True)
        self.schur = SchurSystem(self.program, schur_complement(face, W), real(0, 64))

    def scaled(self, X: Batch) -> Batch:
        return self.G.T.product(X.at(self.bits) @ self.G, symmetric=True)

    def unscaled(self, Y: Batch) -> Batch:
        return self.G.product(Y @ self.G.T, symmetric=True, precision=self.bits)

    def solve(
        self, R: Floats | None = None, P: Batch | None = None, p: Matrix | None = None, d: Batch | None = None
    ) -> Solution:
        """The direction with dX̃ + dỸ = R that removes the residues P, p and d. What is left out is zero."""
        face, A, bits = self.face, self.program.A, self.bits
        with self.program.phases("directions"):
            total = None if R is None else self.doubles.batch(R, bits)
            scaled_P = None if P is None else self.scaled(P)
            if scaled_P is not None:
                total = -scaled_P if total is None else total - scaled_P
            r = Batch.zeros(A.vector_shapes, bits) if d is None else d.at(bits) * (-1 / self.mu)
            if total is not None:
                r = r + A.traces(A.on_bases(self.unscaled(total)))
            p = Matrix.zeros(len(face.columns), 1, bits) if p is None else p[face.columns].at(bits)
            dx, dy = self.schur.solve(face.constraints(r), p)
            dX = self.scaled(A.combination(dx))
            dY = -dX if total is None else total - dX
            return Solution(
                dx, dy, dY, self.doubles.of(dX if scaled_P is None else dX + scaled_P), self.doubles.of(dY)
            )

    def primal_change(self, terms: Terms) -> Batch:
        """dx for a weighted sum of solutions."""
        dx = Batch.zeros(self.program.A.vector_shapes, self.bits)
        for weight, solution in terms:
            dx.accumulate(solution.x, Matrix.column([weight], self.bits))
        return dx

    def dual_change(self, terms: Terms) -> tuple[Matrix, Batch]:
        """dy and dY for a weighted sum of solutions."""
        with self.program.phases("directions"):
            dy = Matrix.zeros(len(self.face.columns), 1, self.bits)
            dY = Batch.zeros(np.repeat(self.face.sizes, 2), self.bits)
            for weight, solution in terms:
                factor = Matrix.column([weight * self.mu], self.bits)
                dy.accumulate(solution.y, factor)
                dY.accumulate(solution.exact_Y, factor)
            return self.face.full_y(dy), self.unscaled(dY)

    def norm(self, solution: Solution) -> float:
        """The Frobenius norm of dX̃."""
        return math.sqrt(self.doubles.inner((solution.X, solution.X))[0])
