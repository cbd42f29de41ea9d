"""What one round of a refinement hands to the next, and the bits and spins that the first starts with."""

import math
from dataclasses import replace

import numpy as np
import pytest

from hpcsdp.cft import Crossing, Truncation, choices, ising3d, refining, scalar
from hpcsdp.cft.crossing.precision import verdict_precision
from hpcsdp.cft.verdicts import Judge
from hpcsdp.navigator.calls import Accuracy, Sign
from hpcsdp.navigator.evaluation import Evaluator
from hpcsdp.navigator.models import ModelFamily
from hpcsdp.parallel import Comm
from hpcsdp.pmp.profile import Profile
from hpcsdp.solver import Observer, Settings, Solver, driver, extension
from hpcsdp.workflows.models import Target

ON_RANKS = """
import sys
sys.path.insert(0, {folder!r})
from test_refinement_rounds import refined_bound
from hpcsdp.parallel import world
checked, steps = refined_bound(world())
if world().is_root:
    print(steps, checked.result.point.y.strings())
"""


def refined_bound(comm):
    """A bound on the central charge that starts without one spin, and the iterations of each round."""
    settings, steps = Settings(duality_gap_threshold="1e-12", initial_precision=256), []
    refiner, crossing = refining.Refiner(settings), Crossing(scalar(), ["0.5181", "0.5"], 7)
    known = refiner.resolved(crossing, True).resolution
    refiner.resolution = replace(known, spins={"singlet": tuple(s for s in known.spins["singlet"] if s != 6)})

    def solve(problem):
        result = driver.solve(problem, settings, comm)
        steps.append(result.iterations)
        return result

    return refiner.optimum(crossing, Target.of(scalar(), "C_T").bound.problem, solve), steps


def test_added_spins_go_on_from_an_iterate_of_the_last_round(monkeypatch):
    starts, completed = [], extension.completed

    def watched(sdp, inherited):
        starts.append((sdp, inherited, completed(sdp, inherited)))
        return starts[-1][2]

    monkeypatch.setattr(extension, "completed", watched)
    hot, hot_steps = refined_bound(Comm())
    sdp, inherited, start = starts[0]
    assert 0 < len(inherited.Y) < len(sdp.blocks)
    for j, block in enumerate(sdp.blocks):
        if block.index not in inherited.Y:  # It lies on the central path.
            product = start.point.X[2 * j] @ start.point.Y[2 * j] / inherited.mu
            assert np.allclose(product.floats(), np.eye(product.rows), atol=1e-9)
    assert Solver(sdp, Settings(), start).snapshot().state["adaptive"]["state"]["depth"] > 0

    monkeypatch.setattr(refining, "inheritance", lambda *_: None)
    cold, cold_steps = refined_bound(Comm())
    assert hot.passed and cold.passed and hot_steps[1] < cold_steps[1]
    assert abs(hot.result.dual_objective / cold.result.dual_objective - 1) < 1e-10


def test_a_rough_solve_regains_a_functional_before_mu_falls():
    family, steps = ModelFamily(scalar(), Truncation.of(7)), []
    point = family.values(["0.52", "1.5"], "point")

    class Steps(Observer):
        def on_start(self, solver):
            steps.append([(solver.residues.mu, solver.residues.dual_error)])

        def on_step(self, solver, report):
            steps[-1].append((solver.residues.mu, solver.residues.dual_error))

    evaluator = Evaluator(family, Settings(), Comm(), print)
    whole = evaluator(point, (), False, Accuracy(None, 1e-6))
    known = evaluator.refiner.resolution
    evaluator = Evaluator(family, Settings(), Comm(), print)
    spins = {"singlet": tuple(spin for spin in known.spins["singlet"] if spin != 6)}
    evaluator.refiner.resolution, evaluator.observers = replace(known, spins=spins), [Steps()]
    call = evaluator(point, (), False, Sign(prove=True, functional=True))
    assert call.verdict == "excluded" and call.checked and abs(call.value - whole.value) < call.error
    (first_mu, residue), *later = steps[1]
    assert next(mu for mu, error in later if error < 1e-15 * residue) > first_mu


@pytest.mark.slow
def test_an_iterate_passes_between_ranks(mpirun, request):
    script = ON_RANKS.format(folder=str(request.path.parent))
    checked, steps = refined_bound(Comm())
    assert mpirun(2, "-c", script).stdout.strip() == f"{steps} {checked.result.point.y.strings()}"


def test_a_verdict_takes_the_usual_spins_only_when_a_functional_needs_them(monkeypatch):
    crossing = Crossing(scalar(), ["0.52", "1.3"], 9)
    usual = choices.first_resolution(crossing, None, True).spins["singlet"]
    judge = Judge(Settings(), Comm())
    assert judge(crossing).verdict == "allowed"
    few = judge.refiner.resolution.spins["singlet"]
    assert set(few) < set(usual)
    judge.refiner.resolution = replace(judge.refiner.resolution, spins={"singlet": few[:2]})
    found = judge(crossing.at(gap="1.5"))
    assert (found.verdict, found.checked.rounds) == ("excluded", 2)
    assert set(usual) <= set(judge.refiner.resolution.spins["singlet"])


@pytest.mark.parametrize("derivatives", [7, 11, pytest.param(27, marks=pytest.mark.slow)])
def test_rounding_is_far_below_the_error_of_the_blocks(derivatives):
    crossing = Crossing(ising3d(), ["0.5181489", "1.412625"], derivatives)
    known = choices.first_resolution(crossing, None, True)
    spins = {name: tuple(spin for spin in own if spin in (0, 2, 3, 12)) for name, own in known.spins.items()}
    problem = crossing.resolved(replace(known, spins=spins)).problem()
    bits = verdict_precision(crossing.model, crossing.truncation)
    for short, long in zip(problem.sdp(bits).blocks, problem.sdp(bits + 128).blocks, strict=True):
        lost = ((short.B - long.B).exponents() - long.B.exponents())[long.B.signs() != 0]
        assert np.quantile(lost, 0.999) < -3 * derivatives - 96


def test_the_weights_of_active_constraints_do_not_reach_a_start():
    smooth = [np.linspace(5, -20, 30)[None] for _ in range(4)]
    levelled = Profile([*smooth, np.array([[140.0]])]).without_peaks().blocks
    assert all((a == b).all() for a, b in zip(levelled, smooth, strict=False)) and 5 < levelled[-1] < 40


@pytest.mark.slow
def test_a_check_stops_at_the_first_functional_that_shows_the_sign():
    """Here the dual residue props up an active constraint, so following the path never removes it."""
    family = ModelFamily(ising3d(ope_symmetry=True), Truncation.of(11))
    point = family.values(["0.5210387895", "1.43337"], "point")
    call = Evaluator(family, Settings(), Comm(), print)(
        point, (), False, Accuracy(None, math.inf, math.inf, True, True)
    )
    assert call.verdict == "excluded" and call.checked and call.error > 1e-20
