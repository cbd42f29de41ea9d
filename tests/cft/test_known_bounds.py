"""Bounds and verdicts that PyCFTBoot and SDPB, or the literature, give independently."""

import pytest

pytestmark = pytest.mark.slow


@pytest.mark.parametrize(("dim", "at", "expected"), [(2, "0.125", 1.00046), (3, "0.518", 1.41682)])
def test_the_scalar_gap(dim, at, expected, answer):
    found = answer("bound", "scalar", "--dim", dim, "--lambda", 11, "--at", at, "--tolerance", "1e-5")
    print({key: found[key] for key in ("allowed", "excluded", "solves", "iterations", "failedSpins")})
    assert found["converged"] and not found["undecided"]
    assert expected - 5e-4 < float(found["allowed"]) < float(found["excluded"]) < expected + 5e-4


def test_the_central_charge(answer):
    words = "bound", "scalar", "--lambda", 15, "--at", "0.5181", "--central-charge", "--tolerance", "1e-8"
    found = answer(*words)
    print({key: found[key] for key in ("bound", "iterations", "failedSpins")})
    assert float(found["bound"]) == pytest.approx(0.94104, abs=2e-4)


@pytest.mark.parametrize(("at", "verdict"), [("0.518149,1.412625", "allowed"), ("0.518,1.35", "excluded")])
def test_the_ising_island(at, verdict, answer):
    found = answer("check", "ising3d", "--lambda", 11, "--at", at)
    assert (found["verdict"], found["components"], found.get("failedSpins", [])) == (verdict, 105, [])
