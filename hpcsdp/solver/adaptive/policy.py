"""Choosing the centring, the correctors and the length of a step. All of it happens in double precision."""

from __future__ import annotations

import functools
import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from hpcsdp.pmp.sdp import BlockShape
from hpcsdp.solver.adaptive.embedding import NEGLIGIBLE, EmbeddedDirection, Embedding
from hpcsdp.solver.core.float_blocks import Floats
from hpcsdp.solver.core.scaled import Terms

# No eigenvalue of XY falls below this share of their mean.
_NEIGHBOURHOOD = 0.1
# The range of β. Below it double precision cannot aim, and above it a step gains too little.
_LEAST_CENTRING, _MOST_CENTRING = 1e-8, 0.8
# A centrality corrector aims to bring the eigenvalues of XY within these factors of the target.
_BAND = 0.3, 3.0
# Correctors on XY = 0, and on XY = μI. Later ones seldom halve the error.
_MOST_REPEATS, _MOST_CENTRING_REPEATS = 3, 6
# Once the predictor gets this far, a full step is in reach of repeated correctors.
_NEAR = 0.6
# In a large constant block the predictor can get that far and still leave an error in XY/μ above this. Full
# steps would then hardly lower μ, and lead to points where the same holds again.
_BENT = 2
# A step that is meant for the residues alone raises μ by this factor, which makes room for them.
_RELIEF = 1.5
# It aims to remove residues up to this square in the scaled space, or this mean square if that is more.
_REPAIR_SQUARE, _REPAIR_MEAN_SQUARE = 100, 0.07


@dataclass(frozen=True)
class ChosenStep:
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
    least = int(any(shape.has_closed_form(variables) for shape in shapes))
    return max(least, min(4, int(iteration / (3 * direction))))


def advance(space: Embedding, correctors: int, enough: float) -> ChosenStep:
    """A predictor and its correctors. μ need not fall below `enough` times its value."""
    affine = space.direction(1, None, 0, own=-1)
    reach = min(1, space.longest_step(affine))
    least = max(_LEAST_CENTRING, enough, 100 * space.ignored)
    if reach > _NEAR and not (space.system.program.closed and _size(space, affine) > _BENT):
        direction, centring = _full_step(space, affine, least)
        merit = _merit_of(space, direction)
    else:
        centring = min(_MOST_CENTRING, max((1 - reach) ** 3, (1 - reach) ** 1.5 / 5, least))
        direction, merit = _long_step(space, affine, reach, centring, correctors)
    return _step(space, direction, _length(space, direction, merit, centring), centring)


def repair(space: Embedding, correctors: int) -> ChosenStep:
    """Remove as much of the residues as the point can follow, without lowering μ.

    In the embedding they fall only as μ does, so one that props up an active constraint is never removed.
    """
    space.embedded = False
    floats, primal, dual = space.floats, space.primal, space.dual
    residues = EmbeddedDirection(primal.X + dual.X, primal.Y + dual.Y, 0, 0, [(1, primal), (1, dual)])
    most = max(_REPAIR_SQUARE, _REPAIR_MEAN_SQUARE * floats.dimension)
    share = math.sqrt(most / max(most, space.primal_square + space.dual_square))
    first = space.direction(0, _RELIEF * floats.identity, 0, own=-1).plus(share, residues)
    second = space.direction(0, -floats.jordan(first.X, first.Y), 0)
    best = max((first.plus(weight, second) for weight in (0, 0.3, 0.6, 1)), key=lambda d: _merit_of(space, d))
    direction, merit = _recentred(space, best, _RELIEF, correctors + 1)
    return _step(space, direction, _length(space, direction, merit, 1), _RELIEF)


def centre(space: Embedding, tolerance: float) -> ChosenStep:
    """Towards XY = μI with the residues as they are, repeating the corrector for as long as it gains."""
    space.embedded = False
    floats = space.floats

    def measured(direction: EmbeddedDirection) -> tuple[float, Floats, EmbeddedDirection]:
        error = floats.identity - floats.jordan(space.point + direction.X, space.point + direction.Y)
        return floats.inner((error, error))[0] ** 0.5, error, direction

    size, error, direction = measured(EmbeddedDirection(0 * space.point, 0 * space.point, 0, 0, []))
    for _ in range(_MOST_CENTRING_REPEATS):
        corrector = space.direction(0, error, 0)
        tried = [measured(direction.plus(weight, corrector)) for weight in (1, 0.7, 0.4)]
        before, (size, error, direction) = size, min(tried, key=lambda found: found[0])
        if size < tolerance / 10 or size > before / 3:
            break
    return _step(space, direction, _length(space, direction, _merit_of(space, direction), 1), 1)


def _merit_of(space: Embedding, direction: EmbeddedDirection) -> float:
    """The longest step, and beyond a full step its centrality."""
    longest = space.longest_step(direction)
    return longest if longest <= 1 else 1 + space.centrality(direction, 1)


def _long_step(
    space: Embedding, affine: EmbeddedDirection, reach: float, centring: float, correctors: int
) -> tuple[EmbeddedDirection, float]:
    """Where the path bends: Mehrotra's corrector, then Gondzio's. Also returns the merit."""
    trust = reach**0.5  # in the second-order term of a predictor that falls short
    wanted = centring * space.floats.identity - trust * space.floats.jordan(affine.X, affine.Y)
    direction = space.direction(1 - centring, wanted, centring - trust * affine.tau * affine.kappa, own=-1)
    return _recentred(space, direction, centring, correctors)


def _recentred(
    space: Embedding, direction: EmbeddedDirection, centring: float, correctors: int
) -> tuple[EmbeddedDirection, float]:
    """Gondzio's correctors, while they gain."""
    merit = _merit_of(space, direction)
    for _ in range(correctors):
        if merit > 1 + _BAND[0]:
            break
        trial = min(1, merit + 0.25, 0.8 + 0.2 * merit)
        corrector = _into_band(space, direction, trial, 1 - trial * (1 - centring))
        tried = [direction.plus(weight, corrector) for weight in (1.4, 1, 0.5)]
        best, index = max((_merit_of(space, candidate), index) for index, candidate in enumerate(tried))
        if best <= merit:
            break
        merit, direction = best, tried[index]
    return direction, merit


def _into_band(
    space: Embedding, direction: EmbeddedDirection, trial: float, target: float
) -> EmbeddedDirection:
    def shortfall(values: Floats) -> Floats:
        low, high = _BAND[0] * target, _BAND[1] * target
        return np.maximum(np.clip(values, low, high) - values, -high) / trial

    product = space.floats.jordan(space.point + trial * direction.X, space.point + trial * direction.Y)
    pair = np.array((1 + trial * direction.tau) * (space.kappa + trial * direction.kappa))
    return space.direction(0, space.floats.function(product, shortfall), float(shortfall(pair)))


def _full_step(
    space: Embedding, direction: EmbeddedDirection, least: float
) -> tuple[EmbeddedDirection, float]:
    """Where the path is straight: solve XY = 0 by repeated correctors, and return a centring that fits.

    The last corrector aims at a share of the error that is left, which it then mostly removes.
    """
    size = _size(space, direction)
    for _ in range(_MOST_REPEATS):
        if _BAND[0] * size < least:
            break
        corrector = space.direction(0, *_error(space, direction, 0))
        tried = [direction.plus(weight, corrector) for weight in (1, 1.3, 0.6)]
        before, (after, index) = size, min((_size(space, found), index) for index, found in enumerate(tried))
        if after < before:
            direction, size = tried[index], after
        if after > before / 2:
            break
    centring = min(_MOST_CENTRING, max(least, _BAND[0] * size))
    return direction.plus(1, space.direction(-centring, *_error(space, direction, centring))), centring


def _error(space: Embedding, direction: EmbeddedDirection, target: float) -> tuple[Floats, float]:
    """What X̃∘Ỹ and τκ lack of the target after a full step."""
    product = space.floats.jordan(space.point + direction.X, space.point + direction.Y)
    pair = (1 + direction.tau) * (space.kappa + direction.kappa) if space.embedded else target
    return target * space.floats.identity - product, target - pair


def _size(space: Embedding, direction: EmbeddedDirection) -> float:
    blocks, pair = _error(space, direction, 0)
    return max(space.floats.largest_norm(blocks), abs(pair))


def _length(space: Embedding, direction: EmbeddedDirection, merit: float, centring: float) -> float:
    """Back off from the boundary until the point is in the neighbourhood, or hardly further from it."""
    wanted = min(_NEIGHBOURHOOD, 0.9 * space.floats.least(space.diagonal)[0] ** 2)
    if merit >= 1 + wanted:
        return 1
    longest = min(merit, 1)
    margin = wanted * (1 - longest * (1 - centring))
    while margin < 0.5:
        if space.centrality(direction, longest * (1 - margin)) >= wanted:
            break
        margin = min(0.5, margin * (1.5 if margin > 0.003 else 3))
    return longest * (1 - margin)


def _step(space: Embedding, direction: EmbeddedDirection, length: float, centring: float) -> ChosenStep:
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
        if not lands[side] and square < space.floats.dimension:
            tried = list(ends)
            tried[side] = ends[side] + (1 - share_of(terms, removal)) * change
            # On a side with no interior this ends on the boundary, where only rounding is left of XY.
            after, before = space.floats.inner((tried[0], tried[1]), (ends[0], ends[1]))
            lands[side] = after > before / 4 and space.spread(tried[0], tried[1])[0] > spread()[0] / 2
            ends = tried if lands[side] else ends
        if lands[side]:
            # A weight of exactly 1: a sum of doubles would leave 1e-16 of the residue.
            sides[side] = [term for term in terms if term[1] is not removal] + [(1, removal)]
    offset = max(abs(1 - value) for value in space.spread(ends[0], ends[1])) if centring == 1 else 1
    kappa = (space.kappa + length * direction.kappa) / (1 + length * direction.tau)
    return ChosenStep(sides[0], sides[1], length, centring, (lands[0], lands[1]), kappa, offset)


def share_of(terms: Terms, solution: object) -> float:
    return sum(weight for weight, term in terms if term is solution)
