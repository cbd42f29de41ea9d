"""check, bound, scan and generate, and their Python counterparts, on small truncations."""

import csv
import json
import re
import shutil
from fractions import Fraction

import pytest
from answering import TINY
from launching import launch

import hpcsdp as package
from hpcsdp.cft import F, Model, Sector, Truncation

GRID = ("--grid", "0.52,1:2:3", "--refine", 2)
# The bound on the gap at Δφ = 0.52 lies between these. `test_sdpb_reaches_the_same_verdict` confirms it.
BELOW, ABOVE = "1.4", "1.5"


def test_check_gives_both_verdicts(answer):
    allowed, excluded = (answer("check", "scalar", *TINY, "--at", f"0.52,{gap}") for gap in (BELOW, ABOVE))
    assert (allowed["verdict"], excluded["verdict"]) == ("allowed", "excluded")
    assert (excluded["point"], excluded["components"]) == ({"delta_phi": "0.52", "gap": ABOVE}, 6)
    assert (
        answer("check", "scalar", *TINY, "--at", "0.52,1.5", "--maxIterations", 1)["verdict"] == "undecided"
    )


def test_an_exclusion_that_rests_on_missing_spins_draws_a_warning(answer):
    """Generalised free fields have this gap, so only a functional that fails somewhere can exclude it."""
    found = answer("check", "scalar", *TINY[:4], "--spins", "0", "--at", "0.52,1.04")
    assert found["verdict"] == "excluded" and found["failedSpins"][0]["spin"] == 2
    assert "spins that were left out" in found["said"]


@pytest.mark.filterwarnings("ignore:the functional is negative")
def test_a_model_of_ones_own_has_the_bound_of_the_built_in_one(answer):
    sectors = [Sector("all", "even", [3 * F("-", "x", "x", "x", "x")], identity=[1])]
    gaps = {("all", 0): "first"}
    model = Model(
        name="own", dim=3, parameters=["first"], externals={"x": "0.52"}, sectors=sectors, gaps=gaps
    )
    cut = Truncation.of(5, kappa=4, spins=range(7))
    with pytest.warns(UserWarning, match="left out"):
        assert (
            package.check(model, ["1.04"], Truncation.of(5, kappa=4, spins=[0])).verdict.value == "excluded"
        )
    ours = package.bound(model, [], cut, tolerance="0.01")
    theirs = answer("bound", "scalar", *TINY, "--at", "0.52", "--tolerance", "0.01")
    assert theirs["converged"] and ours.excluded - ours.allowed <= Fraction("0.01")
    assert Fraction(BELOW) < max(ours.allowed, Fraction(theirs["allowed"])) < Fraction(ABOVE)
    assert max(ours.allowed, Fraction(theirs["allowed"])) < min(ours.excluded, Fraction(theirs["excluded"]))


def test_ope_bounds_hold_for_free_fields_and_agree_with_each_other(answer):
    common = "bound", "scalar", *TINY, "--at", "0.52", "--tolerance", "1e-9"
    charge, tensor = answer(*common, "--central-charge"), answer(*common, "--ope", "singlet,2,3")
    assert float(charge["bound"]) * float(tensor["bound"]) == pytest.approx(0.52**2, rel=1e-7)
    assert 0.5 < float(charge["bound"]) < 1
    assert float(answer(*common, "--ope", "singlet,0,1.04")["bound"]) > 2


def test_a_scan_refines_resumes_and_writes_its_files(answer, tmp_path):
    first = answer("scan", "scalar", *TINY, *GRID)
    rows = list(csv.DictReader((tmp_path / "scan/scan.csv").open()))
    verdicts = {"1": "allowed", "1.25": "allowed", "1.375": "allowed", "1.5": "excluded", "2": "excluded"}
    assert {row["gap"]: row["verdict"] for row in rows} == verdicts and first["solved"] == 5
    assert (tmp_path / "scan/scan.png").read_bytes().startswith(b"\x89PNG")

    (tmp_path / "points.txt").write_text("0.52 1.25\n0.52 1.75\n")
    second = answer("scan", "scalar", *TINY, "--points", "points.txt")
    assert (second["solved"], second["resumed"], second["counts"]) == (1, 1, {"allowed": 1, "excluded": 1})


@pytest.mark.slow
@pytest.mark.parametrize("group", [1, 2])
def test_groups_of_ranks_scan_as_one_rank_does(group, answer, hpcsdp):
    words = "scan", "o-n", *TINY, "--grid", "0.52:0.54:2,1:2:3", "--refine", 1
    alone = answer(*words, "-o", "alone")["points"]
    together = json.loads(hpcsdp(*words, "--groupSize", group, "--json", ranks=4).stdout)["points"]
    for rows in alone, together:
        rows[:] = [(row["delta_phi"], row["gap"], row["verdict"]) for row in rows]
    assert together == alone and {verdict for _, _, verdict in alone} == {"allowed", "excluded"}


@pytest.mark.slow
def test_a_scan_of_bounds(answer):
    words = "scan", "scalar", *TINY, "--grid", "0.52:0.6:2"
    low, high = answer(*words, "--bound", "--tolerance", "0.01")["points"]
    assert float(BELOW) < float(low["allowed"]) < float(low["excluded"]) < float(high["allowed"])
    charge = answer("bound", "scalar", *TINY, "--at", "0.6", "--central-charge")["bound"]
    assert float(answer(*words, "--central-charge", "-o", "ct")["points"][1]["bound"]) == pytest.approx(
        float(charge)
    )


@pytest.mark.parametrize(("gap", "reason"), [(BELOW, "primal feasible"), (ABOVE, "dual feasible")])
def test_sdpb_reaches_the_same_verdict(gap, reason, answer, tmp_path):
    if not (sdpb := shutil.which("sdpb", path="/usr/bin")):
        pytest.skip("needs Debian's sdpb")
    answer("generate", "scalar", *TINY, "--at", f"0.52,{gap}", "-o", "point.xml")
    flags = "--precision=320", "--findPrimalFeasible", "--findDualFeasible", "--noFinalCheckpoint"
    assert reason in launch([sdpb, "-s", "point.xml", "--maxThreads=1", *flags], cwd=tmp_path).stdout


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (("check", "scalar", "--at", "0.4,1"), "delta_phi = 0.4 is below the unitarity bound"),
        (("check", "ising3d", "--at", "0.52"), "has 2 parameters"),
        (("check", "potts", "--at", "1"), "neither a file nor one of the models"),
        (("check", "scalar", "--at", "0.6,1", "-N", 3), "has no option n"),
        (("bound", "scalar", "--at", "0.6,1"), "needs 1 value"),
        (("bound", "scalar", "--at", "0.6", "--ope", "singlet,2,3", "--side", "lower"), "is isolated"),
        (("bound", "ising3d", "--at", "0.52,1.4", "--ope", "epsilon"), "--direction needs"),
        (("scan", "scalar"), "either --grid or --points"),
        (("scan", "scalar", "--grid", "0.4:0.6:3,1"), "--grid: .*below the unitarity bound"),
    ],
)
def test_mistakes_are_named(words, message, refusal):
    assert re.search(message, refusal(*words, *TINY))


def test_an_error_ends_all_ranks_with_one_message(hpcsdp):
    done = hpcsdp("check", "scalar", *TINY, "--at", "0.4,1", ranks=2, check=False)
    assert done.returncode and done.stderr.count("unitarity bound") == 1 and "Traceback" not in done.stderr
