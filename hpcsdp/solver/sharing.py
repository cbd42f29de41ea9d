"""Who computes which columns of W = L⁻¹B, and who adds which of its rows to Q = WᵀW.

Both start with a block's owner, and move to other ranks only where that levels the loads. The panels depend
on N alone and Q is summed exactly, so sharing changes no bit of the result.
"""

from __future__ import annotations

import heapq
from collections.abc import Sequence
from dataclasses import dataclass

from hpcsdp.parallel.sums import cuts

# Sharing costs messages, so it must take this much off the busiest rank.
_WORTHWHILE = 0.85
_LANES = 8


def column_panels(variables: int) -> list[slice]:
    """About four, with edges where the kernel's vectors end."""
    vectors = -(-variables // _LANES)
    runs = cuts(vectors, min(32, max(12, -(-vectors // 4))))
    return [slice(_LANES * run.start, min(_LANES * run.stop, variables)) for run in runs]


@dataclass(frozen=True)
class Sharing:
    """For each block, the rank of each of its column panels, and its runs of rows with their ranks."""

    panels: list[slice]
    workers: list[list[int]]
    strips: list[list[tuple[slice, int]]]

    @classmethod
    def plan(cls, heights: Sequence[int], owners: Sequence[int], variables: int, ranks: int) -> Sharing:
        """`heights` are the blocks' numbers of constraints."""
        panels = column_panels(variables)
        return cls(panels, _workers(heights, owners, len(panels), ranks), _strips(heights, owners, ranks))

    def is_shared(self, block: int, owner: int) -> bool:
        return any(
            rank != owner for rank in (*self.workers[block], *(rank for _, rank in self.strips[block]))
        )


def _workers(heights: Sequence[int], owners: Sequence[int], panels: int, ranks: int) -> list[list[int]]:
    """Move a panel from the busiest rank to the idlest, for as long as that helps."""
    workers = [[owner] * panels for owner in owners]
    loads = [0] * ranks
    movable: list[list[tuple[int, int, int]]] = [[] for _ in range(ranks)]
    for block, (height, owner) in enumerate(zip(heights, owners, strict=True)):
        cost = height * (height + 16)
        loads[owner] += cost * panels
        movable[owner] += [(cost, block, panel) for panel in range(panels)]
    before = max(loads)
    while True:
        busiest, idlest = loads.index(max(loads)), loads.index(min(loads))
        fitting = [task for task in movable[busiest] if task[0] < loads[busiest] - loads[idlest]]
        if not fitting or loads[busiest] * ranks < 1.02 * sum(loads):
            break
        cost, block, panel = task = max(fitting)
        movable[busiest].remove(task)
        workers[block][panel] = idlest
        loads[busiest] -= cost
        loads[idlest] += cost
    return workers if max(loads) < _WORTHWHILE * before else [[owner] * panels for owner in owners]


def _strips(heights: Sequence[int], owners: Sequence[int], ranks: int) -> list[list[tuple[slice, int]]]:
    """Ranks with more than the mean number of rows give the rest to those with fewer."""
    loads = [0] * ranks
    for height, owner in zip(heights, owners, strict=True):
        loads[owner] += height
    mean = -(-sum(loads) // ranks)
    strips = [[(slice(0, height), owner)] for height, owner in zip(heights, owners, strict=True)]
    if mean >= _WORTHWHILE * max(loads):
        return strips
    takers = [(load - mean, rank) for rank, load in enumerate(loads) if load < mean]
    heapq.heapify(takers)
    for block in sorted(range(len(heights)), key=lambda block: -heights[block]):
        owner, kept, given = owners[block], heights[block], []
        while kept and loads[owner] > mean:
            lack, rank = heapq.heappop(takers)
            count = min(kept, loads[owner] - mean, -lack)
            given.append((slice(kept - count, kept), rank))
            kept -= count
            loads[owner] -= count
            if lack + count:
                heapq.heappush(takers, (lack + count, rank))
        strips[block] = [(slice(0, kept), owner)] * (kept > 0) + given
    return strips
