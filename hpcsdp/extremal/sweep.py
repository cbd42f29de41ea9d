"""The global phase. Operators are pinned, added where the functional is about to dip, and dropped where idle.

With the parameters held this is a linear program, so it cannot be trapped as moving operators can.
"""

from __future__ import annotations

import bisect
from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

from hpcsdp.extremal.anchors import anchored, at_anchor, unanchored
from hpcsdp.extremal.conditions import Values
from hpcsdp.extremal.continuum import vectors
from hpcsdp.extremal.iterate import Atom
from hpcsdp.extremal.landscape import Dip, dips
from hpcsdp.extremal.newton import Direction, NewtonSystem
from hpcsdp.extremal.steps import room, searched, trials

FRACTION = 0.85  # of the way to the boundary
BETA = 0.1  # the least β in M ← β·mean
IDLE, WANTED = 1e-3, 0.03  # leverages below which an operator goes, and above which one comes
DEEPER = 0.7  # a dip needs an operator if it is this far below the operators beside it
WEAK = 2


class Basin(NamedTuple):
    """The operators around one minimum of the functional, and the sum of their leverages."""

    dip: Dip
    atoms: list[Atom]
    leverage: float


class Sweep:
    """An operator's leverage, from 0 to 1, is its share in fixing y. A double zero has 2 in all, a single 1."""

    def __init__(self, values: Values) -> None:
        self.values, self.fineness = values, 1
        self.basins: list[Basin] = []
        self._dips: list[Dip] = []

    def step(self) -> float:
        """Plan a step, add the operators that it would offend, and plan again. Returns the step's length."""
        system = NewtonSystem(anchored(self.values, self._dips))
        plan = _planned(system)
        if (values := self._exchanged(system, next(trials(system.values, *plan))[0])) is not system.values:
            plan = _planned(system := NewtonSystem(values))
        values, length = searched(system, *plan)
        self.values = unanchored(values)
        return length

    def _exchanged(self, system: NewtonSystem, ahead: Values) -> Values:
        values, iterate, at_infinity = (
            system.values,
            system.values.iterate,
            self.values.task.equations.at_infinity,
        )
        atoms, mean, y = iterate.atoms(), iterate.complementarity, ahead.iterate.y
        ratios = iterate.weights / iterate.multipliers[: len(atoms)] / mean
        leverages = ((system.spreads(values.f) * ratios.sqrt()).floats()[:, 0] ** 2).tolist()
        self._dips = dips(ahead.tables.continua, y, self.fineness)
        depths, found = (
            (vectors(ahead.tables.sites(self._dips)).T @ y).values(),
            [at_anchor(dip, ahead) for dip in self._dips],
        )
        self.basins = _basins(found, atoms, leverages, at_infinity)

        keys, levels, wanted = [atom[:2] for atom in atoms], (ahead.f.T @ y).values(), []
        for dip, depth in zip(found, depths, strict=True):
            if dip.t == 1 and at_infinity[dip.channel] != dip.channel:
                continue
            k = bisect.bisect_left(keys, dip[:2])
            beside = [
                levels[i] for i in range(max(0, k - 1), min(k + 1, len(keys))) if keys[i][0] == dip.channel
            ]
            if not beside or depth < min(beside) - (1 - DEEPER) * abs(min(beside)):
                wanted.append((dip, depth))
        kept, new = [atom for atom, leverage in zip(atoms, leverages, strict=True) if leverage > IDLE], []
        if wanted:
            f = vectors(values.tables.sites(dip for dip, _ in wanted))
            heights, spreads = (f.T @ iterate.y).values(), system.spreads(f).values()
            for (dip, depth), height, spread in zip(wanted, heights, spreads, strict=True):
                if min(depth, height) * WANTED**0.5 < spread:
                    z = max(abs(height), spread)
                    new.append(Atom(dip.channel, dip.t, mean / max(z, WEAK * spread), z))
        return (
            Values(values.task, iterate.with_atoms(kept + new)) if new or len(kept) < len(atoms) else values
        )


def _planned(system: NewtonSystem) -> tuple[Direction, float, float]:
    """Mehrotra's predictor and corrector, with the primal and the dual step."""
    iterate = system.values.iterate
    s, m, mean = iterate.slacks, iterate.multipliers, iterate.complementarity
    guess = system.direction(0 * mean)
    primal, dual = min(1, room(s, guess.slacks)), min(1, room(m, guess.multipliers))
    reached = (s + guess.slacks * primal).dot(m + guess.multipliers * dual) / s.rows / mean
    target = max(BETA, min(1, reached) ** 2) * mean
    direction = system.direction(target - guess.slacks * guess.multipliers * (primal * dual))
    primal, dual = (
        min(1, FRACTION * room(*pair)) for pair in ((s, direction.slacks), (m, direction.multipliers))
    )
    # A free parameter is primal, but enters the dual conditions too.
    return (direction, *[min(primal, dual)] * 2) if system.values.task.free else (direction, primal, dual)


def _basins(
    found: Sequence[Dip], atoms: Sequence[Atom], leverages: Sequence[float], at_infinity: Sequence[int]
) -> list[Basin]:
    rims, members = [(dip.channel, dip.rim) for dip in found], defaultdict(list)
    for index, atom in enumerate(atoms):
        dip = found[bisect.bisect_left(rims, (atom.channel, float(atom.t)))]
        members[dip._replace(channel=at_infinity[dip.channel]) if dip.t == 1 else dip].append(index)
    return [
        Basin(dip, [atoms[i] for i in mine], sum(leverages[i] for i in mine)) for dip, mine in members.items()
    ]
