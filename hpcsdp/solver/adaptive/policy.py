"""Choosing the centring, the correctors and the length of a step. All of it happens in doubles."""

from __future__ import annotations

import functools
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from hpcsdp.pmp.sdp import BlockShape
from hpcsdp.solver.adaptive.doubles import Floats
from hpcsdp.solver.adaptive.embedding import NEGLIGIBLE, Direction, Embedding
from hpcsdp.solver.adaptive.scaled import Terms

# No eigenvalue of XY falls below this share of their mean.
_NEIGHBOURHOOD = 0.1
# A corrector aims to bring the eigenvalues within these factors of the target.
_BAND = 0.3, 3.0
_LEAST_CENTRING, _MOST_CENTRING = 1e-8, 0.8
# A point is centred when XY/μ is this close to the identity.
CENTRED = 1e-9
_MOST_REPEATS = 6


@dataclass(frozen=True)
class Step:
    """The changes of (x, X) and of (y, Y), as sums of solutions. A side that `lands` becomes feasible."""

    primal: Terms
    dual: Terms
    length: float
    centring: float
    lands: tuple[bool, bool]
    offset: float = 1  # how far XY/μ ends from the identity


def worthwhile_correctors(shapes: Sequence[BlockShape], variables: int) -> int:
    """A further corrector saves about a tenth of an iteration, and the next ones less."""
    direction = sum(
        sum(5 * size**3 + 150 * size**2 for size in shape.matrix_sizes)
        + 12 * shape.constraints * (shape.constraints + variables)
        for shape in shapes
    )
    iteration = sum(shape.cost(variables) for shape in shapes) + variables**3 / 6 + 2 * direction
    return min(4, int(iteration / (3 * direction)))


def advance(space: Embedding, correctors: int, enough: float) -> Step:
    """A predictor, Mehrotra's corrector and Gondzio's. μ need not fall below `enough` times its value."""
    affine = space.direction(1, None, 0, own=-1)
    reach = min(1, space.longest_step(affine))
    centring = min(_MOST_CENTRING, max((1 - reach) ** 2, _LEAST_CENTRING, enough))
    wanted = centring * space.doubles.identity - reach * space.doubles.jordan(affine.X, affine.Y)
    direction = space.direction(1 - centring, wanted, centring - reach * affine.tau * affine.kappa, own=-1)
    merit = _merit(space, direction)
    for _ in range(correctors):
        if merit > 1 + _BAND[0]:
            break
        trial = min(1, merit + 0.25, 0.8 + 0.2 * merit)
        corrector = _corrector(space, direction, trial, 1 - trial * (1 - centring))
        tried = [direction.plus(weight, corrector) for weight in (1.4, 1, 0.5)]
        best, index = max((_merit(space, candidate), index) for index, candidate in enumerate(tried))
        if best <= merit:
            break
        merit, direction = best, tried[index]
    return _step(space, direction, _length(space, direction, merit, centring), centring)


def centre(space: Embedding, tolerance: float) -> Step:
    """Towards XY = μI with the residues as they are, repeating the corrector for as long as it gains."""
    space.embedded = False
    doubles = space.doubles

    def measured(direction: Direction) -> tuple[float, Floats, Direction]:
        error = doubles.identity - doubles.jordan(space.point + direction.X, space.point + direction.Y)
        return doubles.inner((error, error))[0] ** 0.5, error, direction

    size, error, direction = measured(Direction(0 * space.point, 0 * space.point, 0, 0, []))
    for _ in range(_MOST_REPEATS):
        corrector = space.direction(0, error, 0)
        tried = [measured(direction.plus(weight, corrector)) for weight in (1, 0.7, 0.4)]
        before, (size, error, direction) = size, min(tried, key=lambda found: found[0])
        if size < tolerance / 10 or size > before / 3:
            break
    return _step(space, direction, _length(space, direction, _merit(space, direction), 1), 1)


def _merit(space: Embedding, direction: Direction) -> float:
    """The longest step, and beyond a full step its centrality."""
    longest = space.longest_step(direction)
    return longest if longest <= 1 else 1 + space.centrality(direction, 1)


def _corrector(space: Embedding, direction: Direction, trial: float, target: float) -> Direction:
    def shortfall(values: Floats) -> Floats:
        low, high = _BAND[0] * target, _BAND[1] * target
        return np.maximum(np.clip(values, low, high) - values, -high) / trial

    product = space.doubles.jordan(space.point + trial * direction.X, space.point + trial * direction.Y)
    pair = np.array((1 + trial * direction.tau) * (1 + trial * direction.kappa))
    return space.direction(0, space.doubles.function(product, shortfall), float(shortfall(pair)))


def _length(space: Embedding, direction: Direction, merit: float, centring: float) -> float:
    """Back off from the boundary until the point is in the neighbourhood, or hardly further from it."""
    wanted = min(_NEIGHBOURHOOD, 0.9 * space.doubles.least(space.diagonal)[0] ** 2)
    if merit >= 1 + wanted:
        return 1
    longest = min(merit, 1)
    margin = wanted * (1 - longest * (1 - centring))
    while margin < 0.5:
        if space.centrality(direction, longest * (1 - margin)) >= wanted:
            break
        margin = min(0.5, margin * (1.5 if margin > 0.003 else 3))
    return longest * (1 - margin)


def _step(space: Embedding, direction: Direction, length: float, centring: float) -> Step:
    """Divide by τ, and remove all of a side's residue if that costs little centrality."""
    scale = length / (1 + length * direction.tau)
    terms = [(scale * weight, solution) for weight, solution in direction.terms]
    sides, lands = [terms, terms], [False, False]
    ends = [
        sum((weight * solution.X for weight, solution in terms), space.point),
        sum((weight * solution.Y for weight, solution in terms), space.point),
    ]
    spread = functools.cache(lambda: space.spread(*ends))
    for side, removal, change, square in (
        (0, space.primal, space.primal.X, space.primal_square),
        (1, space.dual, space.dual.Y, space.dual_square),
    ):
        lands[side] = square < NEGLIGIBLE
        if not lands[side] and square < space.doubles.dimension:
            tried = list(ends)
            tried[side] = ends[side] + (1 - share_of(terms, removal)) * change
            lands[side] = space.spread(*tried)[0] > spread()[0] / 2
            ends = tried if lands[side] else ends
        if lands[side]:
            # A weight of exactly 1: a sum of doubles would leave 1e-16 of the residue.
            sides[side] = [term for term in terms if term[1] is not removal] + [(1, removal)]
    offset = max(abs(1 - value) for value in space.spread(*ends)) if centring == 1 else 1
    return Step(sides[0], sides[1], length, centring, (lands[0], lands[1]), offset)


def share_of(terms: Terms, solution: object) -> float:
    return sum(weight for weight, term in terms if term is solution)
