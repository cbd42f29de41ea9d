"""hpcsdp.verify on functionals whose fate is known exactly."""

import json
import math
from fractions import Fraction

import pytest

import hpcsdp
from hpcsdp import InputError, PolynomialMatrix, Problem, verify
from hpcsdp.mp import arithmetic, matrix

QUARTIC = [[[[1, 0, 0, 0, 1], [0, 0, 1, 0, Fraction(1, 12)]]]]
TOY = Problem([0, -1], [QUARTIC])
ROOT = Fraction(math.isqrt(145 * 10**400), 10**200)
OPTIMUM = 12 * (1 + ROOT) / (73 + ROOT)


def scalar(*polynomials):
    return [[list(polynomials)]]


@pytest.mark.parametrize("digits", [25, 150])
def test_the_toy_on_both_sides_of_its_optimum(digits):
    step = Fraction(1, 10**digits)
    inside, outside = verify(TOY, [step - OPTIMUM]), verify(TOY, [-step - OPTIMUM])
    assert inside and inside.bound == OPTIMUM - step and not inside.excluded
    assert Fraction(inside.bound_text()) <= inside.bound
    (violation,) = outside.violations
    x = Fraction(violation.x_text)
    assert not outside and outside.bound is None and violation.block == 0
    assert 1 + x**4 - (OPTIMUM + step) * (x**2 + x**4 / 12) < 0
    assert f"block 0 has a negative eigenvalue at x = {violation.x_text}" in str(outside)


def test_a_dip_of_width_1e_minus_20():
    low, high = Fraction(7, 3), Fraction(7, 3) + Fraction(1, 10**20)
    problem = Problem([0, 1], [scalar([1], [0]), scalar([low * high, -low - high, 1], [1])])
    (violation,) = verify(problem, [0]).violations
    assert violation.block == 1 and low < violation.x < high
    assert verify(problem, ["0.25e-40"]), "a double zero is allowed"
    assert not verify(problem, ["0.24999999999999999999999999e-40"])


@pytest.mark.parametrize("power", [30, 400])
def test_negative_only_far_out(power):
    problem = Problem([0, 1], [scalar([1, 0, 1], [0, 0, 0, 1])])
    assert verify(problem, [f"-1e-{power}"]).violations[0].x > 10**power
    assert verify(problem, ["0"]) and verify(problem, [f"1e-{power}"])


def test_negative_only_next_to_zero():
    (violation,) = verify(Problem([0, 1], [scalar([0, 0, 1], [0, 1])]), ["-1e-50"]).violations
    assert 0 < violation.x < Fraction(1, 10**50)


def test_decimals_are_not_rounded():
    problem = Problem([0, 1], [scalar(["0.3"], ["-0.1"])])
    assert verify(problem, ["3"]).bound == 3
    assert not verify(problem, ["3." + "0" * 5000 + "1"])


def test_entries_with_different_denominators_share_one_scale():
    block = [[[["0.01"], [0]], [[0], [Fraction(1, 7)]]], [None, [["1e4"], [0]]]]
    problem = Problem([0, 1], [block])
    assert verify(problem, [70]) and not verify(problem, ["70.000000000000000000000000000000001"])


def test_the_normalization_is_met_exactly():
    problem = Problem([1, 0, 0], [scalar([1], [0], [0]), scalar([0], [1], [0])], [2, 3, -3])
    assert verify(problem, ["0.5", "0"]).bound == Fraction(1, 2)  # z = (1/2, 0, 0), on the boundary
    assert verify(problem, ["0.50000000000000000000001", "0"]).violations[0].block == 1
    assert verify(problem, [10, 1, 1]).bound == Fraction(1, 2), "z is scaled to the normalization"
    for z in [0, 0, 0], [0, 1, 1], [1, 1, 2]:
        result = verify(problem, z)
        assert not result and not result.violations and "normalization" in str(result)


def test_a_zero_objective_is_excluded_only_by_a_proof():
    problem = Problem([0, 0], [QUARTIC])
    assert verify(problem, [-1]).excluded and "The point is excluded" in str(verify(problem, [-1]))
    assert not verify(problem, [-2]).excluded and "excluded" not in str(verify(problem, [-2]))


def test_no_arithmetic_of_the_solver_takes_part(monkeypatch):
    for module in arithmetic, matrix:
        monkeypatch.setattr(module, "native", None)
    assert verify(TOY, ["-1.84"]) and not verify(TOY, ["-1.85"])


def test_solutions_and_their_folders(tmp_path):
    solution = hpcsdp.solve(TOY)
    solution.save(tmp_path)
    for given in solution, solution.z, tmp_path, tmp_path / "y.txt", tmp_path / "z.txt":
        assert 0 < OPTIMUM - verify(TOY, given).bound < Fraction(1, 10**29)


@pytest.mark.parametrize("y, z, failing", [("-1.9", "-1.8", "y.txt"), ("-1.8", "-1.9", "z.txt")])
def test_a_folder_with_two_functionals_passes_only_if_both_do(tmp_path, y, z, failing):
    (tmp_path / "y.txt").write_text(f"1 1\n{y}\n")
    (tmp_path / "z.txt").write_text(f"2 1\n1\n{z}\n")
    result = verify(TOY, tmp_path)
    assert not result and failing in str(result)


@pytest.mark.parametrize(
    "name, text, message",
    [
        ("y.txt", "2 1\n1\n-1\n", "2 components, but in this problem y has 1"),
        ("z.txt", "1 1\n-1\n", "z has 2"),
        ("y.txt", "1 1\nnan\n", "not a decimal"),
        ("y.txt", "-1.8", "rows and columns"),
        ("y.txt", "2 2\n1 0 0 1", "one column"),
        ("a.out", 'terminateReason = "x";\ny = {-1.8', "cut short"),
        ("a.out", "y = {-1};\ny = {-2};", "found 2"),
        ("out.txt", 'terminateReason = "x";\n', "give the folder"),
        ("a.json", '{"options": {}}', "has no 'y'"),
        ("a.json", '{"y": ["1", null]}', "expected a number"),
    ],
)
def test_bad_solutions_are_named(tmp_path, name, text, message):
    (tmp_path / name).write_text(text)
    with pytest.raises(InputError, match=f"{name}: .*{message}"):
        verify(TOY, tmp_path / name)


def test_what_cannot_be_proved_is_refused(tmp_path):
    with pytest.raises(InputError, match="neither y.txt nor z.txt"):
        verify(TOY, tmp_path)
    with pytest.raises(InputError, match="block 0: the constant is -1"):
        verify(Problem([0, -1], [PolynomialMatrix(QUARTIC, hpcsdp.DampedRational(-1))]), [-1])
    with pytest.raises(InputError, match="saved as a functions file"):
        verify(hpcsdp.FunctionProblem([0, 1], [hpcsdp.FunctionMatrix([1, -1], 1)]), [0])


def test_a_functions_file_is_proved_on_its_range_and_at_its_limits(tmp_path):
    import mpmath

    path = tmp_path / "exp.json"
    hpcsdp.FunctionProblem([0, 1], [hpcsdp.FunctionMatrix([mpmath.exp, lambda x: -x], 3)]).save(path, 128)
    assert verify(path, ["2.718281828459045235360287"]).bound == Fraction("2.718281828459045235360287")
    assert abs(verify(path, ["2.718281828459045235360288"]).violations[0].x - 1) < 1e-11
    content = json.loads(path.read_text())
    content["functions"][0][0][0][1]["infinity_value"] = "-1"
    path.write_text(json.dumps(content))
    assert verify(path, ["1"]).violations[0].x == "infinity"


def test_a_singular_interpolant_is_left_undecided(tmp_path):
    entry = [{"max_delta": "1", "chebyshev_values": ["2", "3"]}]
    (tmp_path / "f.json").write_text(json.dumps({"objective": ["1"], "functions": [[[entry] * 2] * 2]}))
    result = verify(tmp_path / "f.json", [])
    assert not result and not result.violations[0].certain and "to decide" in str(result)
