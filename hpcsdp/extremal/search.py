"""The search for one extremal solution: which phase runs when, and what to fall back on."""

from __future__ import annotations

import contextlib
from collections.abc import Sequence
from dataclasses import dataclass, replace
from fractions import Fraction

from hpcsdp.cft.bounds import gap_floor
from hpcsdp.cft.equations import text
from hpcsdp.errors import NumericalError
from hpcsdp.extremal import handover
from hpcsdp.extremal.conditions import Task, Values
from hpcsdp.extremal.landscape import negatives
from hpcsdp.extremal.newton import NewtonSystem
from hpcsdp.extremal.operators import Exchanged
from hpcsdp.extremal.polish import polish
from hpcsdp.extremal.progress import Ended, Excluded, Progress, Stalled
from hpcsdp.extremal.start import first_values
from hpcsdp.extremal.sweep import Sweep
from hpcsdp.mp import Real

CROSSING = 1e-35  # the violation that is accepted
# A basin with more leverage than the first holds an operator, and one with less than the second holds none.
_ACTIVE, _CLEAR = 0.5, 0.2
_LEAST_M = 1e-45
_SHARES = (0.1, 1e4, 1e12)
WARM = (30, 3000)  # times the M that resolved the last solution
_FAR_GAP, _RUNAWAY = Fraction(10_000), 1e12


@dataclass(frozen=True)
class Found:
    values: Values
    system: NewtonSystem
    resolved_at: Real  # the M at which the sweep could tell the operators apart


def cold(task: Task, seeds: Sequence[Exchanged], progress: Progress) -> Found:
    """Solve crossing with the parameters held, and follow the central path from there."""
    sweep = _feasible(task, seeds, progress)
    sweep.values = handover.aimed(sweep.values, task)
    return _swept(sweep, progress, patience=40)


def warm(guess: Values, resolved_at: Real, progress: Progress) -> Found | None:
    """From moving operators near a solution. If some must come or go, a short sweep finds which."""
    if found := _finished(guess, resolved_at, progress):
        return found
    for factor in WARM:
        with contextlib.suppress(Stalled, NumericalError):
            return _swept(Sweep(handover.pinned(guess, resolved_at * factor)), progress, patience=4)
    return None


def _feasible(task: Task, seeds: Sequence[Exchanged], progress: Progress) -> Sweep:
    """Until a full step, after which crossing holds. Short steps mean that the first weights were too small."""
    for share in _SHARES:
        sweep, short = (
            Sweep(first_values(replace(task, function=lambda point, squares: 0, free={}), seeds, share)),
            0,
        )
        while short < (40 if share == _SHARES[-1] else 4):
            length = sweep.step()
            progress.count(sweep.values, "start", length)
            tables, y, short = sweep.values.tables, sweep.values.iterate.y, short + 1 if length < 0.05 else 0
            if length == 1:
                return sweep
            if min(map(y.dot, [tables.identity, *tables.isolated])) > 0 and not negatives(tables.continua, y):
                point = ", ".join(f"{name} = {text(round(value, 12))}" for name, value in task.point.items())
                raise Excluded(f"crossing has no solution at {point}: a functional excludes it")
    raise Stalled("no solution of crossing was found to start from, and no functional that excludes one")


def _swept(sweep: Sweep, progress: Progress, patience: int) -> Found:
    """Whenever the basins look clear, their operators are set free. `patience` is for short steps in a row."""
    task, tried, short, is_bounded = sweep.values.task, None, 0, False
    while (mean := sweep.values.iterate.complementarity) > _LEAST_M:
        length = sweep.step()
        progress.count(sweep.values, "pinned", length)
        is_bounded = is_bounded or _is_far_but_bounded(sweep.values, progress)
        if (short := short + 1 if length < 0.1 else 0) >= patience:
            raise Stalled("the steps became too short")
        active = [basin for basin in sweep.basins if basin.leverage > _CLEAR]
        if min((basin.leverage for basin in active), default=0) < _ACTIVE:
            continue
        if length > 0.3 and (tried is None or mean < tried / 5):
            iterate, tried = sweep.values.iterate, mean
            guess = handover.released(
                task, handover.merged(active), iterate.shared, iterate.y, iterate.complementarity
            )
            if found := _finished(guess, mean, progress):
                return found
            sweep.fineness = 8 if mean < 1e-15 else 1
    raise Stalled("the operators could not be told apart")


def _finished(guess: Values, resolved_at: Real, progress: Progress) -> Found | None:
    """The polished solution, if it passes every check."""
    try:
        values, system = polish(guess, progress)
    except (Stalled, NumericalError) as error:
        progress.trouble = str(error)
        return None
    if values.violation > CROSSING:
        progress.trouble = f"crossing held only to {float(values.violation):.1e}"
    elif not system.is_convex:
        progress.trouble = "the solution was a saddle in the free parameters"
    elif found := negatives(values.tables.continua, values.iterate.y):
        channel, t = found[0]
        sector, spin = values.task.equations.channels[channel]
        where = "infinity" if t >= 1 else f"{float(values.tables.continua[channel].dimension(t)):.6g}"
        progress.trouble = f"the functional was negative in sector {sector} at spin {spin}, dimension {where}"
    else:
        return Found(values, system, resolved_at)
    return None


def _is_far_but_bounded(values: Values, progress: Progress) -> bool:
    """A gap that has run far is tried at a huge value. If even that is allowed, the search ends."""
    task, crossing = values.task, values.tables.crossing
    name, nothing = crossing.model.parameters[-1], "so there is no bound at this lambda"
    if values.objective < -_RUNAWAY:
        raise Ended(f"the objective falls without limit, {nothing}")
    if name not in task.free or task.free[name][1] is not None or gap_floor(crossing.model) is None:
        return False
    if crossing.point[name] < 8 + 4 * max(crossing.externals.values()):
        return False
    with contextlib.suppress(Excluded, Stalled):
        _feasible(replace(task, point={**crossing.point, name: _FAR_GAP}), [], progress)
        raise Ended(f"crossing has a solution even at {name} = {_FAR_GAP}, {nothing}")
    return True
