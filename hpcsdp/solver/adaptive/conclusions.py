"""Looking, at each iterate, for a point that settles the problem."""

from __future__ import annotations

import functools
from dataclasses import replace

import gmpy2

from hpcsdp.mp import Batch, Matrix, Real
from hpcsdp.solver.adaptive.certificates import is_dual_feasible, is_primal_ray
from hpcsdp.solver.adaptive.embedding import Embedding
from hpcsdp.solver.adaptive.iterate import Iterate
from hpcsdp.solver.settings import Settings
from hpcsdp.solver.termination import Thresholds

# What a candidate must keep of Λ, and its τ of 0, to be more than rounding.
_MARGIN = 1e-7


class Candidates:
    """The projections of the point on the equations of either side, with τ left free.

    A projection that is positive definite is a feasible point if its τ is positive. With τ = 0 it is a ray.
    They cost no further solve, and turn up some steps before the iterates themselves get there.
    """

    def __init__(self, now: Iterate, space: Embedding) -> None:
        self.now, self.space, own = now, space, space.own
        # c and b in the scaled space.
        self._c, self._b = own.X + space.dual.Y, own.Y + space.primal.X
        self._products = space.doubles.inner(
            (self._c, own.X), (self._c, self._c), (self._b, own.Y), (self._b, self._b)
        )

    def _tau(self, side: int) -> float:
        along, square = self._products[2:] if side == 0 else self._products[:2]
        return along / square if square > _MARGIN**2 else 0

    def dual_point(self) -> Iterate | None:
        space, tau = self.space, self._tau(1)
        if self._products[1] <= _MARGIN**2:
            tau = 1  # c is in the span of B, so any τ will do.
        if tau < _MARGIN or space.lowest(space.own.Y + tau * self._c)[0] < _MARGIN:
            return None
        return self.now.moved(space.system, [], [(1, space.dual), (1 / tau - 1, space.own)], 0)

    def primal_point(self) -> Iterate | None:
        space, tau = self.space, self._tau(0)
        if tau < _MARGIN or space.lowest(space.own.X + tau * self._b)[0] < _MARGIN:
            return None
        return self.now.moved(space.system, [(1, space.primal), (1 / tau - 1, space.own)], [], 1)

    @functools.cached_property
    def _lowest(self) -> list[float]:
        return self.space.lowest(self.space.own.X, self.space.own.Y)

    def primal_ray(self, thresholds: Thresholds) -> Iterate | None:
        """An iterate whose x is a checked certificate of infeasibility."""
        now, system = self.now, self.space.system
        if self._tau(1) > -_MARGIN or self._lowest[0] < _MARGIN:
            return None
        point = replace(now.point, x=self.space.own.x.at(now.point.x.precision))
        ray = Iterate.at(now.face.without_objective(), now.balance, point, exact_X=True)
        ray = ray.refined(system, thresholds, (True, False))
        if not is_primal_ray(now.face, ray.point.x, system):
            return None
        return Iterate.at(now.face, now.balance, ray.point)

    def dual_ray(self) -> Matrix | None:
        """A checked direction in which b·y grows and every constraint gains."""
        if self._tau(0) > -_MARGIN or self._lowest[1] < _MARGIN:
            return None
        y, Y = self.space.system.dual_change([(1, self.space.own)])
        return y if is_dual_feasible(self.now.face, y, Y, self.space.system.bits, ray=True) else None


def limit_bits(now: Iterate, settings: Settings) -> int:
    """A ray that lies on the boundary is only approached. It is accepted once it holds to so many bits.

    Any solution would then be that much larger than the data, which is beyond what the spread of their
    entries and the near dependence of B's columns can account for.
    """
    bits = 256
    if isinstance(settings.precision, int):
        bits = min(bits, max(96, settings.precision // 2 - 64))
    return bits + now.balance.spread + 2 * now.face.reduction.loss


def _rounding(now: Iterate) -> Real:
    return gmpy2.exp2(16 - now.face.given.precision)


def limiting_primal_ray(now: Iterate, settings: Settings) -> Iterate | None:
    """An iterate with c·x ≈ −1, Σ x_p·A_p ≻ 0, and Bᵀx = 0 to the limit's bits, if x has come that far."""
    face, balance, program = now.face, now.balance, now.face.given
    tolerance = gmpy2.exp2(-limit_bits(now, settings))
    size = (program.sdp.constant - now.residues.primal_objective) / balance.objective
    left = face.full_y((program.sdp.b - now.residues.p)[face.columns])
    if size <= 0 or balance.primal_size(left) > tolerance * size:
        return None
    # A trace of the start makes up for a residue P.
    x = now.point.x + balance.weights(face) * (tolerance * size)
    value = program.inner(program.c, x)
    ones = Batch.split(abs(x).flat().ldexp(balance.rows - balance.b), x.shapes)
    doubt = _rounding(now) * max(face.comm.allgather(ones.max_abs()))
    if value > -size * balance.objective / 2 or doubt > tolerance * size:
        return None
    ray = Iterate.at(face, balance, replace(now.point, x=x * gmpy2.exp2(-gmpy2.get_exp(value))), exact_X=True)
    positive = face.restricted(ray.point.X).try_cholesky()[1].all()
    return ray if all(face.comm.allgather(bool(positive))) else None


def limiting_dual_ray(now: Iterate, settings: Settings) -> Matrix | None:
    """A y with b·y = 1 and Tr(A·Y) + B·y = 0 to the limit's bits, for a Y ≻ 0, if y has come that far."""
    face, balance, program, y = now.face, now.balance, now.face.given, now.point.y
    slope, tolerance = program.sdp.b.dot(y), gmpy2.exp2(-limit_bits(now, settings))
    if slope <= 0:
        return None
    left = balance.dual_size(face.constraints(program.c - now.residues.d), program)
    doubt = _rounding(now) * y.ldexp(balance.columns - balance.c).max_abs()
    if left + doubt > tolerance * slope / balance.objective:
        return None
    positive = face.restricted(now.point.Y).try_cholesky()[1].all()
    return y / slope if all(face.comm.allgather(bool(positive))) else None
