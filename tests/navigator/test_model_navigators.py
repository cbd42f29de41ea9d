"""The navigators of models, against differences of full solves and against `check`."""

import json
from fractions import Fraction

import gmpy2
import pytest
from answering import TINY
from running import Run, wait_until

import hpcsdp as package
from hpcsdp.cft import Crossing, Truncation, ising3d, scalar
from hpcsdp.navigator.models import forbidden

SMALL = Truncation.of(5, kappa=4, spins=range(7))
# The poles are left free, since the edge is wanted to more digits than a few fixed ones have.
FEW_SPINS = ("--lambda", 5, "--spins", "0-6")
EDGE = ("navigate", "scalar", *FEW_SPINS, "--start", "0.52,1.8", "--box", "0.52,1.2:2", "--maximize", "gap")


def misses(navigator, point, step):
    """How far the gradient and the Hessian are from central differences, relative to their largest entry."""
    here, point = navigator.at(point, hessian=True), [Fraction(value) for value in point]
    gradient = hessian = 0
    for axis in range(len(point)):
        above, below = (
            navigator.at([value + shift * (i == axis) for i, value in enumerate(point)])
            for shift in (step, -step)
        )
        with gmpy2.context(precision=256):
            width = gmpy2.mpq(2 * step)
            gradient = max(gradient, abs((above.value - below.value) / width - here.gradient[axis]))
            for entry, high, low in zip(here.hessian[axis], above.gradient, below.gradient, strict=True):
                hessian = max(hessian, abs((high - low) / width - entry))
    return float(gradient / max(map(abs, here.gradient))), float(
        hessian / max(map(abs, sum(here.hessian, ())))
    )


@pytest.mark.parametrize("kind", ["gff", pytest.param("sigma", marks=pytest.mark.slow)])
def test_derivatives_of_scalar_match_differences(kind):
    gradient, hessian = misses(
        package.Navigator(scalar(), SMALL, kind=kind), ["0.52", "1.6"], Fraction("1e-9")
    )
    assert gradient < 1e-12 and hessian < 1e-7


@pytest.mark.slow
def test_derivatives_of_ising3d_match_differences():
    navigator = package.Navigator(
        ising3d(), Truncation.of(11, kappa=6, spins=range(15)), duality_gap_threshold="1e-21"
    )
    gradient, hessian = misses(navigator, ["0.518", "1.35"], Fraction("1e-10"))
    assert gradient < 1e-8 and hessian < 1e-4


def test_the_forbidden_free_operators_of_ising3d():
    operators = forbidden(Crossing(ising3d(), ["0.52", "1.4"], SMALL))
    assert [(op.sector, op.spin, op.dimension, op.weight, op.direction) for op in operators] == [
        ("even", 0, Fraction("1.04"), 2, (1, 0)),
        ("odd", 0, Fraction("1.92"), 1, (1,)),
        ("even", 0, Fraction("2.8"), 2, (0, 1)),
    ]


def test_where_the_gap_forbids_nothing_there_is_no_value(answer):
    found = answer("navigate", "scalar", *TINY, "--at", "0.52,1.03", "--hessian")
    assert (found["verdict"], found["value"], found["gradient"], found["hessian"]) == ("allowed", *[None] * 3)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:the functional is negative")
def test_the_sign_is_the_verdict_on_both_sides_of_the_boundary():
    free = Truncation.of(5, spins=range(7))  # four fixed poles leave points near the edge undecided
    kinds = [
        package.Navigator(scalar(), free, kind=k, duality_gap_threshold="1e-12") for k in ("gff", "sigma")
    ]
    for delta in "0.52", "0.7":
        bracket = package.bound(scalar(), [delta], free, tolerance="1e-6")
        offsets = [Fraction(text) for text in ("0", "1e-4", "0.01", "0.1", "0.3")]
        gaps = [bracket.allowed - offset for offset in offsets] + [bracket.excluded + 9 * x for x in offsets]
        for gap in gaps:
            gff, sigma = (navigator.at([delta, gap]) for navigator in kinds)
            verdict = package.check(scalar(), [delta, gap], free).verdict.value
            assert gff.verdict == sigma.verdict == verdict == ("allowed", "excluded")[gap > bracket.allowed]
            assert gff.value < 1


@pytest.mark.parametrize(("kind", "search"), [("gff", "bfgs"), ("sigma", "newton")])
def test_check_confirms_the_edge(kind, search, answer, tmp_path):
    found = answer(*EDGE, "--navigator", kind, "--search", search, "--plot", "path.png")
    assert found["converged"] and found["calls"] < 15 and (tmp_path / "path.png").stat().st_size
    for shift, verdict in (0, "allowed"), (2e-6, "excluded"):
        at = f"0.52,{float(found['point'][1]) + shift}"
        assert answer("check", "scalar", *FEW_SPINS, "--at", at)["verdict"] == verdict


@pytest.mark.slow
def test_a_killed_search_repeats_no_finished_call(tmp_path, hpcsdp):
    journal = tmp_path / "out/journal.jsonl"
    with Run(tmp_path, *EDGE, "-o", "out", "--verbosity", 2, pause=0.1):
        wait_until(lambda: journal.exists() and journal.read_text().count("\n") > 3)
    before = journal.read_text().splitlines()
    found = json.loads(hpcsdp(*EDGE, "-o", "out", "--json", ranks=2).stdout)
    after = journal.read_text().splitlines()
    assert found["converged"] and found["calls"] == len(after) - 1 > found["resumed"] == len(before) - 1
    assert after[: len(before)] == before


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ((), "either --at"),
        (("--at", "0.52"), "one value for each"),
        (("--at", "0.4,1"), "below the unitarity bound"),
        (("--at", "0.52,1.5", "--maximize", "gap"), "needs --start"),
        (("--start", "0.52,1.5", "--maximize", "theta"), "'theta' is not one of"),
        (("--start", "0.52,1.5", "--box", "0.52,2:3"), "not in the box"),
        (("--start", "0.52,1.5", "--plot", "path.txt"), "must end in"),
    ],
)
def test_mistakes_on_the_command_line_are_named(words, message, refusal):
    assert message in refusal("navigate", "scalar", *TINY, *words)
