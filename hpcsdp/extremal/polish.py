"""The local phase: Newton's method on conditions (a) to (g), with every operator free to move."""

from __future__ import annotations

import gmpy2
import numpy as np

from hpcsdp.extremal.conditions import Values
from hpcsdp.extremal.newton import NewtonSystem
from hpcsdp.extremal.progress import Progress, Stalled
from hpcsdp.extremal.steps import room, searched, size

FINAL_M = gmpy2.mpfr("1e-50")
_DECAY = 0.3  # the β of M ← β·mean, until the steps are small
_CONVERGED = 1e-20  # the size of the last step; the error after it is about its square
_STEPS, _SHORT, _PATIENCE = 30, 0.25, 3


def polish(values: Values, progress: Progress) -> tuple[Values, NewtonSystem]:
    """The solution for this set of operators, and the last Newton system. Gives up soon if the set is wrong."""
    short = 0
    for _ in range(_STEPS):
        system, iterate = NewtonSystem(values), values.iterate
        s, m, mean = iterate.slacks, iterate.multipliers, iterate.complementarity
        decay, is_final = 1.0, mean < 2 * FINAL_M
        if not is_final:
            # Of each pair one vanishes with M. It can fall by as much as the other is settled.
            guess = system.direction(0 * mean)
            changes = (abs(d / v).floats() for d, v in ((guess.slacks, s), (guess.multipliers, m)))
            decay = min(_DECAY, max(1e-25, 3 * float(np.minimum(*changes).max())))
        direction = system.direction(max(FINAL_M, decay * mean))
        limit = min(room(s, direction.slacks), room(m, direction.multipliers))
        step = 1.0 if limit * (1 - min(decay, _DECAY) / 3) >= 1 or decay < 1e-12 else 0.9 * limit
        values, step = searched(system, direction, step, step)
        progress.count(values, "moving", step)
        if is_final and step == 1 and size(iterate, direction.primal) < _CONVERGED:
            return values, system
        short += (step < _SHORT) + (step < _SHORT**2) + (step < _SHORT**3)
        if short >= _PATIENCE:
            break
    raise Stalled("Newton's method did not converge for the operators that were found")
