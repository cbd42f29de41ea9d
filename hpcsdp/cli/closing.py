"""What the end of a run means, in plain words."""

from __future__ import annotations

from hpcsdp.mp import decimal
from hpcsdp.solver import Result, TerminateReason

_UNDECIDED = {
    TerminateReason.SIGNAL: "a signal stopped the run. The same command goes on from the checkpoint",
    TerminateReason.MAX_ITERATIONS: "the run reached --maxIterations",
    TerminateReason.MAX_RUNTIME: "the run reached --maxRuntime",
    TerminateReason.PRIMAL_STEP_TOO_SMALL: "the primal step fell below --minPrimalStep",
    TerminateReason.DUAL_STEP_TOO_SMALL: "the dual step fell below --minDualStep",
    TerminateReason.MAX_COMPLEMENTARITY: (
        "mu grew past --maxComplementarity. The problem may be infeasible or unbounded, or need more bits"
    ),
}


def closing_sentence(result: Result) -> str:
    reason, count = result.reason, result.iterations
    after = f"after {count} iteration{'' if count == 1 else 's'} ({result.runtime:.1f} s)"
    if reason in _UNDECIDED:
        return f"No answer {after}: {_UNDECIDED[reason]}."
    if reason is TerminateReason.OPTIMAL:
        return f"Solved {after}: the optimum is {_agreed_objective(result)}."
    primal, dual = decimal(result.primal_error, 3), decimal(result.dual_error, 3)
    has_objective = bool(result.sdp.b.max_abs())
    if reason is TerminateReason.DUAL_FEASIBLE:
        found = f"a functional satisfies the constraints to {dual}"
        if has_objective:
            return f"Dual feasible {after}: {found}, with objective {decimal(result.dual_objective, 20)}."
        return f"Dual feasible {after}: {found}. In a bootstrap problem this means excluded."
    if reason is TerminateReason.PRIMAL_FEASIBLE:
        found = f"the primal constraints hold to {primal}"
        if has_objective:
            return f"Primal feasible {after}: {found}, with objective {decimal(result.primal_objective, 20)}."
        return f"Primal feasible {after}: {found}. In a bootstrap problem this is read as allowed."
    if reason is TerminateReason.PRIMAL_JUMP:
        return f"Stopped {after} at a full primal step, which left a primal error of {primal}."
    if reason is TerminateReason.DUAL_JUMP:
        return f"Stopped {after} at a full dual step, which left a dual error of {dual}."
    if reason is TerminateReason.INFEASIBLE:
        return f"Infeasible, {after}: no functional satisfies the constraints."
    return f"Unbounded, {after}: the constraints put no limit on the objective."


def _agreed_objective(result: Result) -> str:
    """The dual objective to the digits that the gap supports, and the distance to the primal one."""
    distance = abs(result.primal_objective - result.dual_objective)
    digits = 40
    if distance:
        ratio = abs(result.dual_objective) / distance
        digits = min(max(ratio.digits(10, 2)[1], 2), digits)
    return f"{decimal(result.dual_objective, digits)} (the two objectives differ by {decimal(distance, 2)})"
