"""Which rank keeps which block."""

from __future__ import annotations

import heapq
from collections.abc import Sequence

_MAX_EXCHANGES = 200


def place(costs: Sequence[float], ranks: int) -> list[int]:
    """The rank of each item: largest first onto the least loaded rank, then exchanges that lower the peak.

    Every rank computes the same answer. Ties go to the higher rank, which spares the root.
    """
    items: list[list[int]] = [[] for _ in range(ranks)]
    heap = [(0.0, -rank) for rank in reversed(range(ranks))]
    for item in sorted(range(len(costs)), key=lambda item: -costs[item]):
        load, negated = heap[0]
        items[-negated].append(item)
        heapq.heapreplace(heap, (load + costs[item], negated))
    if len(costs) <= 16 * ranks:  # With more items to a rank the loads are level already.
        for _ in range(_MAX_EXCHANGES):
            if not _exchange(costs, items):
                break
    owners = {item: rank for rank, mine in enumerate(items) for item in mine}
    return [owners[item] for item in range(len(costs))]


def _exchange(costs: Sequence[float], items: list[list[int]]) -> bool:
    """Swap an item of the busiest rank for a smaller one elsewhere, if both ranks end below the peak."""
    loads = [sum(costs[item] for item in mine) for mine in items]
    peak = max(loads)
    busiest = loads.index(peak)
    swaps = (
        (max(peak - costs[big] + costs[small], loads[rank] + costs[big] - costs[small]), rank, big, small)
        for big in items[busiest]
        for rank, theirs in enumerate(items)
        for small in theirs
        if rank != busiest and costs[small] < costs[big]
    )
    best = min(swaps, default=None)
    if best is None or best[0] >= 0.999 * peak:
        return False
    _, rank, big, small = best
    items[busiest][items[busiest].index(big)] = small
    items[rank][items[rank].index(small)] = big
    return True
