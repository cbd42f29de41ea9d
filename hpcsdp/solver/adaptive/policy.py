"""Choosing the centring and the length of a step. All of it happens in doubles."""

from __future__ import annotations

import functools
from collections.abc import Sequence
from dataclasses import dataclass

from hpcsdp.pmp.sdp import BlockShape
from hpcsdp.solver.adaptive.correctors import MOST_CENTRING, full_step, long_step, merit_of
from hpcsdp.solver.adaptive.doubles import Floats
from hpcsdp.solver.adaptive.embedding import NEGLIGIBLE, Direction, Embedding
from hpcsdp.solver.adaptive.scaled import Terms

# No eigenvalue of XY falls below this share of their mean.
_NEIGHBOURHOOD = 0.1
_LEAST_CENTRING = 1e-8
# A point is centred when XY/μ is this close to the identity.
CENTRED = 1e-9
_MOST_REPEATS = 6
# Once the predictor gets this far, a full step is in reach of repeated correctors.
_NEAR = 0.6


@dataclass(frozen=True)
class Step:
    """The changes of (x, X) and of (y, Y), as sums of solutions. A side that `lands` becomes feasible."""

    primal: Terms
    dual: Terms
    length: float
    centring: float
    lands: tuple[bool, bool]
    kappa: float  # in units of the old μ
    offset: float  # how far XY/μ ends from the identity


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
    """A predictor and its correctors. μ need not fall below `enough` times its value."""
    affine = space.direction(1, None, 0, own=-1)
    reach = min(1, space.longest_step(affine))
    least = max(_LEAST_CENTRING, enough, 100 * space.ignored)
    if reach > _NEAR:
        direction, centring = full_step(space, affine, least)
        merit = merit_of(space, direction)
    else:
        centring = min(MOST_CENTRING, max((1 - reach) ** 3, (1 - reach) ** 1.5 / 5, least))
        direction, merit = long_step(space, affine, reach, centring, correctors)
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
    return _step(space, direction, _length(space, direction, merit_of(space, direction), 1), 1)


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
    solutions = dict.fromkeys(solution for _, solution in direction.terms)
    terms = [(scale * share_of(direction.terms, solution), solution) for solution in solutions]
    sides, lands = [terms, terms], [False, False]
    ends = [
        sum((weight * solution.X for weight, solution in terms), space.point),
        sum((weight * solution.Y for weight, solution in terms), space.point),
    ]
    spread = functools.cache(lambda: space.spread(ends[0], ends[1]))
    for side, removal, change, square in (
        (0, space.primal, space.primal.X, space.primal_square),
        (1, space.dual, space.dual.Y, space.dual_square),
    ):
        lands[side] = square < NEGLIGIBLE
        if not lands[side] and square < space.doubles.dimension:
            tried = list(ends)
            tried[side] = ends[side] + (1 - share_of(terms, removal)) * change
            # On a side with no interior this ends on the boundary, where only rounding is left of XY.
            after, before = space.doubles.inner((tried[0], tried[1]), (ends[0], ends[1]))
            lands[side] = after > before / 4 and space.spread(tried[0], tried[1])[0] > spread()[0] / 2
            ends = tried if lands[side] else ends
        if lands[side]:
            # A weight of exactly 1: a sum of doubles would leave 1e-16 of the residue.
            sides[side] = [term for term in terms if term[1] is not removal] + [(1, removal)]
    offset = max(abs(1 - value) for value in space.spread(ends[0], ends[1])) if centring == 1 else 1
    kappa = (space.kappa + length * direction.kappa) / (1 + length * direction.tau)
    return Step(sides[0], sides[1], length, centring, (lands[0], lands[1]), kappa, offset)


def share_of(terms: Terms, solution: object) -> float:
    return sum(weight for weight, term in terms if term is solution)
