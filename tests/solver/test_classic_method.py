"""Stabilisation and the stopping rules, on a problem with a closed form."""

import gmpy2
import pytest

from hpcsdp.mp import context
from hpcsdp.parallel import Comm, factor
from hpcsdp.pmp import Problem
from hpcsdp.solver import Observer, Settings, Solver, TerminateReason

# The largest −y with 1 + x⁴ + y·(x⁴/12 + x²) ≥ 0.
QUARTIC = Problem([0, -1], [[[[[1, 0, 0, 0, 1], [0, 0, 1, 0, gmpy2.mpq(1, 12)]]]]])


class Steps(Observer):
    def __init__(self):
        self.reports = []

    def on_step(self, solver, report):
        self.reports.append(report)


def run(**settings):
    steps = Steps()
    scales = {"initial_matrix_scale_primal": 100, "initial_matrix_scale_dual": 100}
    solver = Solver(QUARTIC.sdp(448, Comm()), Settings(method="classic", **scales | settings))
    return solver.run([steps]), steps.reports


def test_stabilisation_enlarges_Q_and_changes_nothing(monkeypatch):
    sizes, lu = [], factor.lu
    monkeypatch.setattr(factor, "lu", lambda Q, size, comm: sizes.append(Q.rows) or lu(Q, size, comm))
    plain, plain_steps = run(cholesky_stabilize_threshold=0)
    assert {step.Q_size for step in plain_steps} == {1} and not sizes

    lifted, lifted_steps = run(cholesky_stabilize_threshold="0.5")
    assert max(sizes) > 2 and sizes == [step.Q_size for step in lifted_steps if step.Q_size > 1]
    assert (lifted.reason, lifted.iterations) == (TerminateReason.OPTIMAL, plain.iterations)
    with context(448):
        assert abs(lifted.dual_objective - plain.dual_objective) < 1e-60
        assert abs(lifted.dual_objective - 12 * (1 + gmpy2.sqrt(145)) / (73 + gmpy2.sqrt(145))) < 1e-29


@pytest.mark.parametrize(
    ("settings", "reason", "holds"),
    [
        (
            {"find_primal_feasible": True},
            "PRIMAL_FEASIBLE",
            lambda end, last: end.primal_error < 1e-30 < last.P_error,
        ),
        (
            {"find_dual_feasible": True},
            "DUAL_FEASIBLE",
            lambda end, last: end.dual_error < 1e-30 < last.dual_error,
        ),
        ({"detect_primal_feasible_jump": True}, "PRIMAL_JUMP", lambda end, last: last.primal_step == 1),
        ({"detect_dual_feasible_jump": True}, "DUAL_JUMP", lambda end, last: last.dual_step == 1),
        ({"max_iterations": 3}, "MAX_ITERATIONS", lambda end, last: end.iterations == last.iteration == 3),
        ({"max_runtime": 0}, "MAX_RUNTIME", lambda end, last: last is None),
        ({"min_primal_step": "0.9"}, "PRIMAL_STEP_TOO_SMALL", lambda end, last: last.primal_step < 0.9),
        ({"min_dual_step": "0.9"}, "DUAL_STEP_TOO_SMALL", lambda end, last: last.dual_step < 0.9),
        ({"max_complementarity": 9999}, "MAX_COMPLEMENTARITY", lambda end, last: last is None),
        (
            {"duality_gap_threshold": "1e-5"},
            "OPTIMAL",
            lambda end, last: end.duality_gap < 1e-5 < last.duality_gap,
        ),
    ],
)
def test_each_stopping_rule(settings, reason, holds):
    result, steps = run(**settings)
    assert result.reason is TerminateReason[reason]
    assert holds(result, steps[-1] if steps else None)


def test_a_run_leaves_the_callers_context_alone():
    with gmpy2.context(precision=77):
        run(max_iterations=2)
        assert gmpy2.get_context().precision == 77
