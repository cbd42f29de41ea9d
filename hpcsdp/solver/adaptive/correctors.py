"""Improving on the predictor with further solves on the same factorisation."""

from __future__ import annotations

import numpy as np

from hpcsdp.solver.adaptive.doubles import Floats
from hpcsdp.solver.adaptive.embedding import Direction, Embedding

MOST_CENTRING = 0.8
# A centrality corrector aims to bring the eigenvalues of XY within these factors of the target.
_BAND = 0.3, 3.0
_MOST_REPEATS = 3


def merit_of(space: Embedding, direction: Direction) -> float:
    """The longest step, and beyond a full step its centrality."""
    longest = space.longest_step(direction)
    return longest if longest <= 1 else 1 + space.centrality(direction, 1)


def long_step(
    space: Embedding, affine: Direction, reach: float, centring: float, correctors: int
) -> tuple[Direction, float]:
    """Where the path bends: Mehrotra's corrector, then Gondzio's while they gain. Also returns the merit."""
    trust = reach**0.5  # in the second-order term of a predictor that falls short
    wanted = centring * space.doubles.identity - trust * space.doubles.jordan(affine.X, affine.Y)
    direction = space.direction(1 - centring, wanted, centring - trust * affine.tau * affine.kappa, own=-1)
    merit = merit_of(space, direction)
    for _ in range(correctors):
        if merit > 1 + _BAND[0]:
            break
        trial = min(1, merit + 0.25, 0.8 + 0.2 * merit)
        corrector = _into_band(space, direction, trial, 1 - trial * (1 - centring))
        tried = [direction.plus(weight, corrector) for weight in (1.4, 1, 0.5)]
        best, index = max((merit_of(space, candidate), index) for index, candidate in enumerate(tried))
        if best <= merit:
            break
        merit, direction = best, tried[index]
    return direction, merit


def _into_band(space: Embedding, direction: Direction, trial: float, target: float) -> Direction:
    def shortfall(values: Floats) -> Floats:
        low, high = _BAND[0] * target, _BAND[1] * target
        return np.maximum(np.clip(values, low, high) - values, -high) / trial

    product = space.doubles.jordan(space.point + trial * direction.X, space.point + trial * direction.Y)
    pair = np.array((1 + trial * direction.tau) * (space.kappa + trial * direction.kappa))
    return space.direction(0, space.doubles.function(product, shortfall), float(shortfall(pair)))


def full_step(space: Embedding, direction: Direction, least: float) -> tuple[Direction, float]:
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
    centring = min(MOST_CENTRING, max(least, _BAND[0] * size))
    return direction.plus(1, space.direction(-centring, *_error(space, direction, centring))), centring


def _error(space: Embedding, direction: Direction, target: float) -> tuple[Floats, float]:
    """What X̃∘Ỹ and τκ lack of the target after a full step."""
    product = space.doubles.jordan(space.point + direction.X, space.point + direction.Y)
    pair = (1 + direction.tau) * (space.kappa + direction.kappa) if space.embedded else target
    return target * space.doubles.identity - product, target - pair


def _size(space: Embedding, direction: Direction) -> float:
    blocks, pair = _error(space, direction, 0)
    return max(space.doubles.largest_norm(blocks), abs(pair))
