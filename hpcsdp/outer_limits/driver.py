"""From a problem to its result: the first points, the precision, and going on from a checkpoint."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import gmpy2

from hpcsdp.errors import InputError, NumericalError
from hpcsdp.mp import Real, context, decimal, one_blas_thread, real, round_precision
from hpcsdp.outer_limits.functions import Functions, functions_of
from hpcsdp.outer_limits.given_points import checked_points, in_range
from hpcsdp.outer_limits.result import OuterResult, OuterSettings, Watcher
from hpcsdp.outer_limits.rounds import Rounds
from hpcsdp.outer_limits.series import EPSILON, INFINITY, Series
from hpcsdp.outer_limits.state import State
from hpcsdp.outer_limits.transform import Transform, spans
from hpcsdp.parallel.comm import Comm
from hpcsdp.pmp import Problem, ProblemSource
from hpcsdp.pmp.numbers import Number, located

# The functions and the transform have so many bits more than the solver.
EXTRA_BITS = 64
_FIRST_THRESHOLD = "1.1"
_MOST_AUTOMATIC_BITS = 2048


def solve(
    source: Any,
    settings: OuterSettings,
    comm: Comm,
    points: Sequence[Sequence[Number]] | None = None,
    watchers: Sequence[Watcher] = (),
    earlier: State | None = None,
    points_name: str = "points",
) -> OuterResult:
    """Solve a polynomial matrix program or a FunctionSource. Collective."""
    if isinstance(source, ProblemSource) and not isinstance(source, Problem):
        raise InputError(
            "Outer Limits cannot choose points in a sampled problem. Give the one it was made from."
        )
    tolerance, automatic = real(settings.duality_gap_threshold, 64), settings.precision == "auto"
    precision = round_precision(_automatic_bits(tolerance, earlier) if automatic else int(settings.precision))
    told: set[str] = set()

    def warn(texts: Sequence[str]) -> None:
        for text in (text for text in texts if text not in told):
            told.add(text)
            for watcher in watchers:
                watcher.on_warning(text)

    while True:
        try:
            with one_blas_thread(), context(precision + EXTRA_BITS):
                functions = functions_of(source, precision + EXTRA_BITS, tolerance, comm)
                warn(functions.warnings)
                with located(points_name):
                    given = checked_points(points, functions)
                earlier = _state(source, functions, given, settings, earlier, watchers)
                rounds = Rounds(functions, earlier, settings, precision, watchers)
                result = rounds.run()
                warn(_doubts(rounds, result))
                for watcher in watchers:
                    watcher.on_end(rounds, result)
                return result
        except NumericalError as error:
            cause = str(error).partition(". Try ")[0].rstrip(".")
            if not automatic or precision >= _MOST_AUTOMATIC_BITS:
                advice = "Try a higher --precision" + " or --useSVD=true" * (not settings.use_svd)
                raise NumericalError(
                    f"Outer Limits broke down at {precision} bits: {cause}. {advice}."
                ) from None
            precision = round_precision(precision * 3 // 2)
            for watcher in watchers:
                watcher.on_notice(f"Going on at {precision} bits: {cause}.")


def _automatic_bits(tolerance: Real, earlier: State | None) -> int:
    """Slacks fall to the gap and multipliers stay, so the Newton system spans the gap's bits twice."""
    wanted = max(192, math.ceil(-2 * float(gmpy2.log2(tolerance))) + 32)
    return max(wanted, earlier.transform.matrix.precision - EXTRA_BITS) if earlier else wanted


def _state(
    source: Any,
    functions: Functions,
    given: list[list[Real]] | None,
    settings: OuterSettings,
    earlier: State | None,
    watchers: Sequence[Watcher],
) -> State:
    """The earlier state if it is of these very functions; otherwise a new one, which inherits its points."""
    digest, target = (
        f"{functions.digest()} {settings.use_svd}",
        real(settings.duality_gap_threshold, functions.precision - EXTRA_BITS),
    )
    if earlier and earlier.digest == digest:
        earlier.threshold = max(earlier.threshold, target)
        earlier.add(given or [], lasting=True)
        return earlier

    def limits(_: int, series: Series) -> list[Real]:
        return [EPSILON, INFINITY] if (series.limits[0] - series.limits[1]).max_abs() else [EPSILON]

    points, nodes = functions.each(limits), functions.each(lambda _, series: series.nodes)
    transform = Transform.of(functions, given or nodes, settings.use_svd)
    if transform.variables < functions.objective.rows - 1:
        transform = _confirmed(source, functions, given or nodes, transform)
    state = State(digest, transform, points, max(real(_FIRST_THRESHOLD, functions.precision), target))
    state.add(given or nodes, lasting=True)
    if given and not spans(functions, state.points, transform):
        state.add(nodes, lasting=True)
        for watcher in watchers:
            watcher.on_notice("The points given are too few to determine y; adding more.")
    if earlier and len(earlier.points) == len(points):
        ends = functions.each(lambda _, series: series.end)
        kept = ([real(x, functions.precision) for x in row] for row in earlier.points)
        state.add([x for x in row if in_range(x, end)] for row, end in zip(kept, ends, strict=True))
    return state


def _confirmed(
    source: Any, functions: Functions, points: list[list[Real]], transform: Transform
) -> Transform:
    """Dependent functions stay so at any precision; ones that are only nearly so must not be dropped."""
    finer = functions_of(source, 3 * functions.precision, real(2, 64) ** -functions.precision, functions.comm)
    again = Transform.of(finer, points, True)
    if again.variables > transform.variables:
        raise NumericalError("the functions cancel each other to all bits")
    return Transform(transform.matrix, again.is_open)


def _doubts(rounds: Rounds, result: OuterResult) -> list[str]:
    """Whether a dip was let pass, or errors in the values can have moved the optimum by more than the gap."""
    if not result.positive:
        return []
    doubts = [
        f"block {index} is positive only to within the solver's dual error: it dips at x = {decimal(x, 20)}. "
        "The constraints may leave no room for a strictly positive functional."
        for index, x in rounds.tolerated[:1]
    ]
    shift = rounds.uncertainty()
    if shift > max(rounds.goal.thresholds.gap, result.duality_gap):
        text = f"errors in the functions' values can move the objective by {decimal(shift, 2)}, above the gap"
        if not any(rounds.functions.each(lambda _, series: series.is_rounded)):
            raise NumericalError(text)
        doubts.append(f"{text}. Give them with more digits, or divide each block by a function of its size.")
    return doubts
