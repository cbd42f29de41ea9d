"""Verdicts and bounds hold for accurate blocks and for all spins, whatever problem is solved."""

import json
from dataclasses import replace
from fractions import Fraction

import pytest

import hpcsdp as package
from hpcsdp import bound_ope
from hpcsdp.cft import Crossing, Truncation, ising3d, o_n, scalar
from hpcsdp.cft.choices import top_order_vanishes
from hpcsdp.cft.crossing.positivity import channel_failures
from hpcsdp.cft.edges import has_free_solution
from hpcsdp.cft.verdicts import Judge
from hpcsdp.cli.main import main
from hpcsdp.mp import Matrix
from hpcsdp.parallel import Comm
from hpcsdp.solver import Settings

slow = pytest.mark.slow


@pytest.mark.parametrize(
    "words",
    [
        ("scalar", "--at", "0.5,1"),
        ("scalar", "--dim", 2, "--at", "0.00001,0.00002"),
        pytest.param(("scalar", "--dim", "2.5", "--at", "0.25,0.5"), marks=slow),
        pytest.param(("scalar", "--dim", 4, "--at", "1,2"), marks=slow),
        pytest.param(("scalar", "--dim", 6, "--at", "2,4"), marks=slow),
        pytest.param(("o-n", "--at", "0.5,1"), marks=slow),
    ],
)
def test_free_fields_are_allowed(words, answer):
    assert answer("check", *words, "--lambda", 7)["verdict"] == "allowed"


def test_the_free_scalar_is_not_proved_away(capsys):
    status = main(["check", "scalar", "--lambda", "7", "--at", "0.5,1", "--verify"])
    said = capsys.readouterr().out
    assert status and "The point is allowed" in said and "Proved" not in said


def test_an_edge_that_the_model_does_not_know_is_undecided():
    with pytest.warns(UserWarning, match="on the edge"):
        found = package.check(replace(scalar(), free_fields=()), ["0.5", "1"], 5)
    assert str(found.verdict) == "undecided" and found.to_dict()["cause"] == found.cause


def test_free_fields_count_only_if_they_fit_and_solve_the_equations():
    wrong = replace(scalar(), free_fields=[replace(scalar().free_fields[0], weight=1)])
    assert has_free_solution(Crossing(scalar(), ["0.5", "1"], 5))
    assert not has_free_solution(Crossing(scalar(), ["0.5", "1.0000001"], 5))
    assert not has_free_solution(Crossing(wrong, ["0.5", "1"], 5))


def test_too_few_poles_do_not_exclude_the_2d_ising_model(capsys):
    words = ["check", "scalar", "--dim", "2", "--lambda", "15", "--kappa", "6", "--at", "0.125,1"]
    assert main([*words, "--verify", "--json"])
    found = json.loads(capsys.readouterr().out)
    assert found["verdict"] == "undecided" and "poles are too few" in found["cause"]
    assert not found["verification"]["proved"] and not found["checks"]["passed"]


@slow
def test_too_few_poles_do_not_give_a_false_central_charge(answer):
    words = "bound", "scalar", "--lambda", 19, "--at", "0.5181", "--central-charge"
    few, found = answer(*words, "--kappa", 8), answer(*words)
    assert (few["status"], few["bound"]) == ("undecided", None) and "poles" in few["cause"]
    assert float(found["bound"]) == pytest.approx(0.9428, abs=5e-5) and found["failedSpins"] == []


@pytest.mark.parametrize("at", ["0.518,1.35", pytest.param("0.518,1.38", marks=slow)])
def test_an_exclusion_holds_on_another_problem_with_large_spins(at, answer):
    found = answer("check", "ising3d", "--lambda", 11, "--at", at, "--verify", "-o", "out")
    assert (found["verdict"], found["failedSpins"], found["checks"]["passed"]) == ("excluded", [], True)
    assert "infinite spin" in found["verification"]["covers"] and found["checks"]["spins"].startswith(
        "0-200,"
    )
    cut = Truncation.of(11, kappa=16, spins=[0, 1, 2, 21, 400, 401, 999, 1000])
    assert package.verify(Crossing(ising3d(), at.split(","), cut).problem(), "out/z.txt")


@slow
def test_the_test_of_all_spins_finds_what_a_truncation_hides():
    """Where the functional fails depends on the solver's path, so the exact proof is the reference."""
    at, cut = ["0.518", "1.35"], Truncation.of(11)
    crossing = Crossing(ising3d(), at, cut)
    z = package.solve(crossing.problem(), precision=320).z
    found = channel_failures(crossing, Matrix.column(z, 320), Comm(), True)
    failed = {f.spin for f in found if f.certain and not f.limit}
    assert failed and not failed & set(cut.spins)
    for spin in {*range(21, 49), 112, 412, 413, min(failed), max(failed)}:
        problem = Crossing(ising3d(), at, replace(cut, spins=(0, 1, 2, spin))).problem()
        assert bool(package.verify(problem, z)) == (spin not in failed), spin


@slow
def test_a_bound_is_as_accurate_as_it_says(answer):
    words = "bound", "scalar", "--lambda", 7, "--at", "0.52", "--central-charge", "--spins", "0-20"
    exact = Fraction(answer(*words, "--kappa", 30)["bound"])
    for more, most in ((), 1e-15), (("--kappa", 6), 1e-4):
        found = answer(*words, *more)
        # The objective is −1/bound, and the error is stated relative to twice that.
        assert (
            abs(Fraction(found["bound"]) / exact - 1) < 2 * float(found["checks"]["blockError"]) <= 2 * most
        )


def test_an_even_lambda_reaches_a_verdict(answer):
    words = "check", "o-n", "--lambda", 6, "--at"
    assert [answer(*words, at)["verdict"] for at in ("0.52,1.2", "0.52,2")] == ["allowed", "excluded"]
    assert answer(*words, "0.52,1.2", "--method", "classic")["verdict"] == "allowed"


def test_only_an_even_lambda_loses_its_top_order():
    for model in scalar(), o_n(3), ising3d():
        assert [top_order_vanishes(model, order) for order in (7, 8)] == [False, True]
    assert not top_order_vanishes(_singlets(), 8)


def _singlets():
    """F₊ comes with one sign only, so its top order can be positive."""
    model = o_n(3)
    return replace(
        model, sectors=[replace(model.sectors[0], vector=model.sectors[0].vector[1:])], free_fields=()
    )


def thinned(judge, crossing):
    """A start that lacks most spins and poles."""
    known = judge.refiner.resolved(crossing).resolution
    judge.refiner.resolution = replace(known, spins={"singlet": (0, 2)}, poles={"singlet": {0: 2, 2: 2}})


def test_what_is_learnt_at_one_point_serves_the_next():
    judge, crossing = Judge(Settings(), Comm()), Crossing(scalar(), ["0.52", "1.45"], 11)
    thinned(judge, crossing)
    first, second = judge(crossing), judge(crossing.at(gap="1.451"))
    assert (first.verdict, second.verdict) == ("excluded", "excluded")
    assert first.checked.rounds > 1 and second.checked.rounds == 1


def test_a_run_that_was_refined_resumes_and_starts_another(answer):
    words = "check", "scalar", "--lambda", 5, "--at"
    answer(*words, "0.5,1.000000001", "-o", "out")
    again = answer(*words, "0.5,1.000000001", "-o", "out")
    assert (again["verdict"], again["iterations"], again["checks"]["rounds"]) == ("excluded", 0, 1)
    assert (
        answer(*words, "0.52,1.6", "-i", "out/ck")["poles"]["singlet"]["0"] == again["poles"]["singlet"]["0"]
    )
    assert answer(*words, "0.52,1.6")["poles"]["singlet"]["0"] < again["poles"]["singlet"]["0"]


def test_a_start_from_the_truncation_as_it_stands_is_taken_up():
    crossing = Crossing(scalar(), ["0.52", "1.2"], 5)
    found = package.check(scalar(), ["0.52", "1.21"], 5, start=package.solve(crossing.problem()))
    assert str(found.verdict) == "allowed" and found.problem.shapes == crossing.problem().shapes


def test_an_old_journal_is_read_and_marked(answer, tmp_path):
    words = "scan", "scalar", "--lambda", 5, "--grid", "0.52,1:2:2"
    assert [row["checks"] for row in answer(*words)["points"]] == ["passed", "passed"]
    journal = tmp_path / "scan/journal.jsonl"
    header, *entries = map(json.loads, journal.read_text().splitlines())
    old = [
        {key: entry[key] for key in entry if key not in ("checks", "poles", "caveats")} for entry in entries
    ]
    journal.write_text("".join(json.dumps(line) + "\n" for line in [header, *old]))
    found = answer(*words)
    assert found["resumed"] == 2 and [row["checks"] for row in found["points"]] == ["unchecked"] * 2
    assert "are unchecked" in found["said"]


@slow
@pytest.mark.parametrize("at", ["0.518,1.38", "0.518149,1.412625"])
def test_ranks_share_the_checks(at, answer, hpcsdp):
    words = "check", "ising3d", "--lambda", 11, "--at", at
    alone, together = answer(*words), json.loads(hpcsdp(*words, "--json", ranks=3).stdout)
    assert all(alone[key] == together[key] for key in ("verdict", "poles", "checks", "iterations"))


@slow
def test_the_precision_grows(answer):
    words = "--lambda", 11, "--at", "0.5181489,1.412625", "--ope", "sigma", "--side", "upper"
    found = answer("bound", "ising3d", *words, "--tolerance", "1e-8")
    assert found["status"] == "bounded" and 1.0518537**2 < float(found["bound"]) < 1.2


def test_a_bisection_at_unitarity_ends_at_the_free_scalar(answer):
    found = answer("bound", "scalar", "--lambda", 5, "--at", "0.5", "--tolerance", "0.1")
    assert found["allowed"] == "1" and found["converged"] and found["checks"]["passed"]


@slow
def test_every_way_to_a_bound_with_weight_at_infinite_spin_agrees(answer):
    """With spins up to 50 this bound is 1.4968, and it creeps up as higher ones are added."""
    words = "scalar", "--lambda", 5
    bracket = answer("bound", *words, "--at", "0.52", "--tolerance", "1e-8")
    low, high = float(bracket["allowed"]), float(bracket["excluded"])
    assert 1.4969 < low < float(answer("extremal", *words, "--at", "0.52")["gap"]) < high
    assert low < float(answer("spectrum", *words, "--at", "0.52")["point"]["gap"]) < high
    edge = answer("navigate", *words, "--start", "0.52,1.8", "--box", "0.52,1.2:2", "--maximize", "gap")
    assert float(edge["point"][1]) == pytest.approx(low, abs=2e-6) and edge["checks"]["passed"]


def test_a_search_with_fixed_poles_ends_at_their_edge_and_leaves_it_undecided(answer):
    words = "--lambda", 5, "--kappa", 4, "--spins", "0-6", "--start", "0.52,1.8", "--box", "0.52,1.2:2"
    found = answer("navigate", "scalar", *words, "--maximize", "gap")
    assert found["converged"] and found["verdict"] == "undecided" and "fixed poles" in found["said"]


@pytest.mark.slow
def test_an_optimum_whose_top_order_vanishes_needs_no_more_spins():
    """Its sign at infinite Δ is below any room for the blocks' error, at every spin."""
    steps = []
    found = bound_ope(scalar(), ["0.52", "1.3"], 5, central_charge=True, callback=steps.append)
    assert not found.to_dict()["failedSpins"] and len(steps) < 150
