"""Factoring a matrix that the root holds, with the trailing updates spread over all ranks.

The pieces depend on the matrix's size alone, so the factors are the same on any number of ranks.
"""

from __future__ import annotations

import itertools
from collections.abc import Callable, Sequence
from typing import TypeVar

import numpy as np

from hpcsdp.errors import NumericalError
from hpcsdp.mp import LU, Matrix
from hpcsdp.mp.arithmetic import Ints
from hpcsdp.parallel.comm import Comm
from hpcsdp.parallel.substitution import SharedFactor
from hpcsdp.parallel.sums import cuts

T = TypeVar("T")

# Up to this size the root works alone.
UNSHARED = 192
TILE = 64
STRIP = 32


def _deal(matrix: Matrix | None, parts: Sequence[tuple[slice, slice]], comm: Comm) -> dict[int, Matrix]:
    """This rank's parts of the root's matrix, dealt round like cards."""
    outgoing: dict[int, dict[int, Matrix]] = {}
    for index, part in enumerate(parts if matrix is not None else ()):
        outgoing.setdefault(index % comm.size, {})[index] = matrix[part]  # type: ignore[index]
    return comm.exchange(outgoing).get(0, {})


def _from(rank: int, compute: Callable[[], T], comm: Comm) -> T:
    """What one rank computes, on all of them; or its numerical failure."""
    value, failure = None, None
    if comm.rank == rank:
        try:
            value = compute()
        except NumericalError as error:
            failure = str(error)
    value, failure = comm.bcast((value, failure), rank)
    if failure is not None:
        raise NumericalError(failure)
    return value  # type: ignore[return-value]


def cholesky(matrix: Matrix | None, size: int, comm: Comm) -> SharedFactor | Matrix | None:
    """The Cholesky factor of the root's matrix; a small one stays there. Failures reach every rank."""
    if size <= UNSHARED:
        with comm.shared_errors():
            return None if matrix is None else matrix.cholesky()
    runs = cuts(size, TILE)
    places = list(itertools.combinations_with_replacement(range(len(runs)), 2))
    dealt = _deal(matrix, [(runs[row], runs[column]) for column, row in places], comm)
    tiles = {places[index]: tile for index, tile in dealt.items()}
    L = SharedFactor(runs, comm)
    for step in range(len(runs)):
        owner = places.index((step, step)) % comm.size
        pivot = _from(owner, lambda: tiles.pop((step, step)).cholesky(), comm)  # noqa: B023
        solved = {
            row: pivot.solve_lower(tiles.pop((step, row)).T).T
            for column, row in list(tiles)
            if column == step
        }
        panel = {row: tile for part in comm.allgather(solved) for row, tile in part.items()}
        for (column, row), tile in tiles.items():
            tile.assign(tile - panel[row].product(panel[column].T, symmetric=row == column))
        L.keep(step, {step: pivot, **panel})
    return L


def _eliminated(strip: Matrix) -> tuple[Ints, Matrix]:
    return strip.eliminate(), strip


def lu(matrix: Matrix | None, size: int, comm: Comm) -> LU | None:
    """On the root, the pivoted LU factorisation of its matrix. A failure is raised on every rank."""
    if size <= UNSHARED:
        with comm.shared_errors():
            return None if matrix is None else matrix.lu()
    scaled = None if matrix is None else matrix.equilibrated()
    runs = cuts(size, STRIP)
    strips = _deal(scaled and scaled[0], [(slice(0, size), run) for run in runs], comm)
    order = np.arange(size)
    for step, run in enumerate(runs):
        top, width = run.start, run.stop - run.start
        swaps, panel = _from(step % comm.size, lambda: _eliminated(strips[step][top:]), comm)  # noqa: B023
        moved = np.flatnonzero(swaps != np.arange(len(swaps)))
        order[top + moved] = order[top + swaps[moved]]
        for index, strip in strips.items():
            if index != step:
                strip[top + moved] = strip[top + swaps[moved]]
            if index > step:
                strip[run] = panel[:width].solve_unit_lower(strip[run])
                strip[run.stop :] -= panel[width:] @ strip[run]
    gathered = comm.gather(strips)
    if scaled is None:
        return None
    factors, row_shifts, column_shifts = scaled
    for part in gathered[1:]:
        for index, strip in part.items():
            factors[:, runs[index]] = strip
    return LU(factors, order, row_shifts, column_shifts)
