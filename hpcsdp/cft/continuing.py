"""A hot start for the next round of a refinement, when that only adds spins."""

from __future__ import annotations

import functools
import operator
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from hpcsdp.cft.blocks.interpolation import quantiles
from hpcsdp.cft.crossing.omitted import Failure
from hpcsdp.cft.crossing.problem import CrossingProblem
from hpcsdp.mp import MAX_PRECISION, Matrix, one_blas_thread
from hpcsdp.pmp.bases import powers
from hpcsdp.pmp.inherited import Inherited
from hpcsdp.pmp.sdp import owners_of
from hpcsdp.solver import Result
from hpcsdp.solver.extension import handed_on

# The last solution's weights are a better start than an iterate from the first third of a run this long.
_LONG_RUN = 30
# The mean root is at most 2 to this power, and each is rounded to so many steps in an octave.
_WIDEST_SLOPE, _GRAIN = 60, 8


def inheritance(
    old: CrossingProblem, result: Result, new: CrossingProblem, failed: Sequence[Failure], rough: bool = False
) -> Inherited | None:
    """The last iterate of a `result` that is still positive where its functional `failed`. Collective.

    Later ones have settled on what the `new` problem forbids. None unless that has all the `old` blocks.
    A `rough` solve regains a functional before it lowers μ. Its functional then stays well above 0 at the
    spins that it has, and so seldom dips below between them.
    """
    index = {key: j for j, key in enumerate(zip(new.channels, new.shapes, strict=True))}
    places = [index.get(key, -1) for key in zip(old.channels, old.shapes, strict=True)]
    if min(places) < 0 or not result.earlier or any(failure.limit for failure in failed):
        return None
    added = [failure for failure in failed if failure.spin in new.crossing.sectors[failure.sector].spins]
    points, precision, comm = list(result.earlier.values()), result.sdp.precision, result.sdp.comm
    substitution, last = old.substitution(precision), len(points) - 1
    with comm.shared_errors(), one_blas_thread():
        while last and not _is_positive(new, substitution.z(points[last].y.at(precision)), added):
            last -= 1
    if result.iterations >= _LONG_RUN and 3 * last < len(points):
        return None
    kept = handed_on(result.sdp, points[last], places, owners_of(new.shapes, new.variables, comm.size))
    z = substitution.z(kept.y.at(precision))
    with comm.shared_errors(), one_blas_thread():
        fresh = {index: _enveloping(new, index, z) for index in new.share(comm) if index not in kept.x}
    usable = {index: x * kept.mu for index, x in fresh.items() if x is not None}
    if not all(comm.allgather(len(usable) == len(fresh))):
        return None
    return replace(kept, x={**kept.x, **usable}, repairs_first=rough)


def _enveloping(problem: CrossingProblem, index: int, functional: Matrix) -> Matrix | None:
    """An x for a block, for which X⁻¹ follows the size of the `functional` on the whole half-line.

    Each diagonal entry c·Π(x − root) lies below E = |c|·Π(x + |root|), and x has the moments of the weights
    1/E at the Chebyshev nodes of E. Weights at the sample points would make X⁻¹ huge beyond the last one, and
    the run would need a gap of 1e-40 to lose that residue. None if a root is at 0 or at infinity.
    """
    shape, precision = problem.shapes[index], functional.precision
    sampling, entries = problem.sampling(index, precision), problem.entries(index, precision, functional)
    wide, degree = min(2 * precision, MAX_PRECISION), shape.points - 1
    to_samples = powers(sampling.points.at(wide), sampling.scalings.at(wide), shape.points).T.lu()
    x = Matrix.zeros(shape.constraints, 1, precision)
    for r in range(shape.dim):
        if (roots := _root_sizes(entries[r, r])) is None:
            return None
        nodes = Matrix.from_floats(
            quantiles(roots, (np.arange(shape.points) + 0.5) * degree / shape.points), wide
        )
        envelope = functools.reduce(operator.mul, (nodes + root for root in roots.tolist()))
        moments = powers(nodes, 1 / (envelope * abs(entries[r, r][0, degree])), shape.points).T
        x[shape.rows(r, r)] = to_samples.solve(moments @ (nodes * 0 + 1))
    return x


def _root_sizes(coefficients: Matrix) -> np.ndarray | None:
    """Roughly, in doubles; None for a constant, or if a root is 0 or out of their range."""
    exponents, degree = coefficients.exponents()[0], coefficients.columns - 1
    if not degree or not coefficients.signs()[0, [0, -1]].all():
        return None
    slope = round((exponents[0] - exponents[-1]) / degree)
    levelled = coefficients.floats(slope * np.arange(degree + 1) - exponents[0])[0]
    if not np.isfinite(levelled).all() or abs(slope) > _WIDEST_SLOPE:
        return None
    sizes = np.abs(np.roots(levelled[::-1]))
    # Few bits, so that the last one of a library's eigenvalues seldom matters.
    return np.exp2(slope + np.round(_GRAIN * np.log2(sizes)) / _GRAIN) if sizes.all() else None


def _is_positive(problem: CrossingProblem, functional: Matrix, places: Sequence[Failure]) -> bool:
    for place in places:
        vectors, precision = problem.crossing.sectors[place.sector], functional.precision
        matrix = Matrix.zeros(vectors.sector.size, vectors.sector.size, precision)
        for (r, s), row in vectors.polynomials(place.spin, place.dimension, precision, functional).items():
            matrix[s, r] = row[:, :1]
        if not matrix.try_cholesky()[1].all():
            return False
    return True
