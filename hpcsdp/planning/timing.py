"""The time of an iteration. Ranks meet after each stage, so a stage lasts as long as its slowest rank."""

from __future__ import annotations

import itertools
import math
from dataclasses import dataclass

import numpy as np

from hpcsdp.mp import words_of
from hpcsdp.parallel import factor
from hpcsdp.parallel.sums import cuts, gram_runs
from hpcsdp.planning.rates import Rates
from hpcsdp.planning.workload import Assignment, Workload

# Small collective calls in an iteration, for sums, maxima and errors.
_COLLECTIVES = 100


@dataclass(frozen=True)
class Network:
    latency: float  # seconds for a message between two ranks
    bandwidth: float  # bytes a second that each rank can send or receive


def stage_seconds(workload: Workload, work: Assignment, rates: Rates, network: Network) -> dict[str, float]:
    """The seconds of each stage of one iteration."""
    n, runs = workload.variables, gram_runs(max(workload.variables, 1))
    tiles = len(runs) * (len(runs) + 1) // 2
    converting = math.ceil(tiles / work.ranks) / tiles * n * (n + 1) / 2 * rates.gram_value
    return {
        "blocks": rates.overhead + float(work.by_owner(rates.blocks).max()),
        "L⁻¹B": float(work.by_worker(rates.whitening).max()),
        "Q": float(work.rows.max()) * rates.gram_row + rates.gram_fixed + converting,
        "factoring Q": _factoring(n, work.ranks, rates) + workload.solves * _solving(n, rates),
        "messages": _messages(workload, work, rates, network) if work.ranks > 1 else 0.0,
    }


def _factoring(size: int, ranks: int, rates: Rates) -> float:
    """The schedule of `parallel.factor.cholesky`, step by step."""
    if size <= factor.UNSHARED:
        return rates.cholesky
    count = len(cuts(size, factor.TILE))
    column, row = np.array(list(itertools.combinations_with_replacement(range(count), 2))).T
    owner, weight = np.arange(len(row)) % ranks, np.where(row == column, 0.6, 1)
    total = 0.0
    for step in range(count):
        solving = np.bincount(owner[(column == step) & (row > step)], minlength=1).max()
        updating = np.bincount(owner[column > step], weight[column > step], 1).max()
        total += rates.cholesky + solving * rates.triangular + updating * rates.update
    return total * (size / count / factor.TILE) ** 2.5


def _solving(size: int, rates: Rates) -> float:
    """The root goes down the factor of Q and back up, alone."""
    return 2 * rates.substitution * (1 if size <= factor.UNSHARED else (size / factor.TILE) ** 2)


def _messages(workload: Workload, work: Assignment, rates: Rates, network: Network) -> float:
    n, heights, number = workload.variables, workload.heights * work.shared, 8 * words_of(workload.usual_bits)
    # L⁻¹ goes to those who help with a block, and their panels of L⁻¹B to those who add its rows to Q.
    lent = np.max(work.lent(heights**2))
    panels = work.by_worker(heights * n).max()
    # A reduction or a broadcast of a long message passes it through each rank about twice.
    entries, twice = n * (n + 1) / 2, 2 * (1 - 1 / work.ranks)
    volume = number * (lent + panels + entries) + twice * entries * rates.gram_bytes
    calls = _COLLECTIVES + len(gram_runs(max(n, 1))) ** 2
    if n > factor.UNSHARED:
        volume += number * entries * (1 + twice)
        calls += n / factor.TILE * (4 + min(work.ranks, n / factor.TILE) / 2)
    return float(volume / network.bandwidth + calls * math.ceil(math.log2(work.ranks)) * network.latency)
