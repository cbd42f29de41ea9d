"""The navigator of a user's function, against closed forms."""

import json
import math
from fractions import Fraction
from pathlib import Path

import mpmath
import pytest
from closed_forms import disc, everything_moves, optimum

from hpcsdp import InputError, Navigator, NumericalError, Problem

POINT = ("1.7", "0.6")
BOX = [(0, 3), (0, 3)]


def errors(call):
    """Of the value, the gradient and the Hessian."""
    with mpmath.workdps(60):
        point = [mpmath.mpf(value) for value in POINT]
        found = {(0, 0): call.value, (1, 0): call.gradient[0], (0, 1): call.gradient[1]}
        found |= {(2, 0): call.hessian[0][0], (1, 1): call.hessian[1][0], (0, 2): call.hessian[1][1]}
        misses = {
            order: abs(mpmath.diff(optimum, point, order) - mpmath.mpf(x)) for order, x in found.items()
        }
    return [max(miss for order, miss in misses.items() if sum(order) == total) for total in range(3)]


@pytest.mark.parametrize("method", ["adaptive", "classic"])
def test_value_gradient_and_hessian_match_the_closed_form(method):
    start = (
        {"initial_matrix_scale_primal": 100, "initial_matrix_scale_dual": 100} if method == "classic" else {}
    )
    value, gradient, hessian = errors(
        Navigator(everything_moves, method=method, **start).at(POINT, hessian=True)
    )
    assert value < 1e-28 and gradient < 1e-20 and hessian < 1e-8


def test_a_function_that_works_in_doubles_is_noticed():
    navigator = Navigator(lambda a, b: everything_moves(a, float(b)))
    with pytest.warns(UserWarning, match="double precision"):
        _, gradient, hessian = errors(navigator.at(POINT, hessian=True))
    assert gradient < 1e-8 and hessian < 1e-4


def test_three_ranks_give_the_numbers_of_one(mpirun):
    script = (
        "import closed_forms, hpcsdp; "
        f"call = hpcsdp.Navigator(closed_forms.everything_moves).at({POINT}, hessian=True); "
        "print(repr((call.value, call.gradient, call.hessian)), end='')"
    )
    call = Navigator(everything_moves).at(POINT, hessian=True)
    printed = mpirun(3, "-B", "-c", script, cwd=Path(__file__).parent)
    assert printed.stdout == repr((call.value, call.gradient, call.hessian)) * 3


@pytest.mark.parametrize("method", ["bfgs", "newton"])
def test_minimum_and_edge(method):
    navigator = Navigator(disc)
    lowest = navigator.minimize({"u": 2.5, "v": 0.5}, box=BOX, method=method)
    assert lowest.converged and lowest.point == pytest.approx((1, 1), abs=1e-5)
    assert float(lowest.value) == pytest.approx(-0.25, abs=1e-9)
    edge = navigator.extremize({"v": 1}, lowest.point, box=BOX, method=method)
    assert edge.converged and 0 < 1 + math.sqrt(5) / 4 - edge.point[1] < 6e-6


def test_a_fixed_parameter_keeps_its_value():
    search = Navigator(disc).extremize([0, -1], ["1.3", 2], box={"u": "1.3", "v": (0, 3)})
    assert {call.point[0] for call in search.calls} == {Fraction("1.3")}
    assert search.converged and 0 < search.point[1] - Fraction("1.1") < 6e-6


def test_stopping_at_the_first_allowed_point():
    search = Navigator(disc).minimize([2.5, 0.5], box=BOX, stop_at_allowed=True)
    assert [call.verdict for call in search.calls] == ["excluded"] * (len(search.calls) - 1) + ["allowed"]
    assert search.converged and search.best is search.calls[-1]


def test_a_solve_that_fails_is_backed_away_from():
    def fragile(u, v):
        return Problem([0, 1], [[[[[1], [1]]]]]) if 1.7 < u < 2.2 and v < 1.2 else disc(u, v)

    search = Navigator(fragile).minimize([2.5, 0.5], box=BOX)
    assert any("unbounded" in call.failure for call in search.calls)
    assert search.converged and search.point == pytest.approx((1, 1), abs=1e-5)
    with pytest.raises(NumericalError, match="cannot begin"):
        Navigator(fragile).minimize([2, 1], box=BOX)


def test_a_problem_with_no_functional_is_allowed_with_no_finite_value():
    call = Navigator(lambda u: Problem([0, 1], [[[[[-u], [0]]]], [[[[1], [-1]]]]])).at([1])
    assert (call.value, call.verdict, call.gradient) == (-math.inf, "allowed", None)


def test_a_resumed_search_takes_the_path_that_it_began(tmp_path):
    first = Navigator(disc).minimize([2.5, 0.5], box=BOX, journal=tmp_path, max_calls=4)
    assert not first.converged and len(first.calls) == 4
    second = Navigator(disc).minimize([2.5, 0.5], box=BOX, journal=tmp_path)
    assert second.converged and second.resumed == 4 and second.calls[:4] == first.calls
    journal = tmp_path / "journal.jsonl"
    header, *lines = journal.read_text().splitlines()
    assert len(lines) == len(second.calls)

    with pytest.raises(InputError, match="differs in start"):
        Navigator(disc).minimize([2.4, 0.5], box=BOX, journal=tmp_path)
    journal.write_text(f"{header}\n{json.dumps(json.loads(lines[0]) | {'gradient': ['1', 'x']})}\n")
    with pytest.raises(InputError, match="damaged"):
        Navigator(disc).minimize([2.5, 0.5], box=BOX, journal=tmp_path)


@pytest.mark.parametrize(
    "attempt, message",
    [
        (lambda: Navigator(3), "a Model or a function"),
        (lambda: Navigator(lambda *point: None), "state them"),
        (lambda: Navigator(disc, 11), "for a model"),
        (lambda: Navigator(lambda u: 3).at([1]), "must return a Problem"),
        (lambda: Navigator(disc).at([1]), "each of the parameters u, v"),
        (lambda: Navigator(disc).minimize([4, 1], box=BOX), "u = 4, which is not in the box"),
        (lambda: Navigator(disc).minimize([1, 1], box=[1, 1]), "fixes every parameter"),
        (lambda: Navigator(disc).minimize([1, 1], box={"w": (0, 1)}), "'w' is not one of"),
        (lambda: Navigator(disc).minimize([1, 1], method="simplex"), "no search method"),
        (lambda: Navigator(disc).extremize([1, 0], [1, 1], box={"u": 1}), "does not vary"),
    ],
)
def test_mistakes_are_named(attempt, message):
    with pytest.raises(InputError, match=message):
        attempt()
