"""Skydiving against closed forms and against the searches that solve at each point."""

import math

import numpy as np
import pytest
from closed_forms import disc, ridge

import hpcsdp as package
from hpcsdp.cft import ising3d
from hpcsdp.navigator import diving
from hpcsdp.navigator.expansion import Upkeep
from hpcsdp.navigator.samples import Survey
from hpcsdp.navigator.steering import Trust

BOX = {"box": [(0, 3), (0, 3)], "method": "skydive"}


def test_a_dive_finds_the_minimum_and_the_edge():
    navigator = package.Navigator(disc)
    lowest = navigator.minimize([2.5, 0.5], **BOX)
    assert lowest.converged and list(map(float, lowest.point)) == pytest.approx([1, 1], abs=3e-6)
    edge = navigator.extremize({"v": 1}, [2.5, 0.5], **BOX)
    assert edge.converged and 0 < 1 + math.sqrt(5) / 4 - edge.point[1] < 3e-6
    for search in lowest, edge:  # one solve at each end, and single iterations between
        assert sum(call.iterations > 2 for call in search.calls) <= 2


def test_a_positive_minimum_on_a_wall_gets_a_second_try():
    found = package.Navigator(ridge).minimize([2.8, 0.5], **BOX)
    assert any(call.point[0] == 3 and call.value > 0 for call in found.calls)
    assert found.converged and list(map(float, found.point)) == pytest.approx([1, 1], abs=1e-4)


def test_a_dive_resumes_and_then_solves_nothing(tmp_path):
    first = package.Navigator(disc).minimize([2.5, 0.5], max_calls=4, journal=tmp_path, **BOX)
    second, third = (package.Navigator(disc).minimize([2.5, 0.5], journal=tmp_path, **BOX) for _ in range(2))
    assert (first.converged, len(first.calls), second.resumed) == (False, 4, 4)
    assert second.converged and abs(second.value + 0.25) <= second.calls[-1].error < 1e-7
    assert (third.point, third.converged, third.resumed) == (second.point, True, len(second.calls))


def test_bfgs_takes_over_from_a_dive_that_stalls(monkeypatch, tmp_path):
    def stall(*_):
        raise diving.DiveStalled("planted")

    monkeypatch.setattr(diving.Dive, "move", stall)
    found, again = (package.Navigator(disc).minimize([2.5, 0.5], journal=tmp_path, **BOX) for _ in range(2))
    assert found.converged and list(map(float, found.point)) == pytest.approx([1, 1], abs=1e-5)
    assert again.resumed == len(again.calls) == len(found.calls)


def test_mu_does_not_run_away_while_residues_are_being_removed():
    def centring(length, wanted):
        here = Survey(np.zeros(1), 0, 1, np.ones(1), np.eye(1), np.eye(1), 1, 1, length, repair=0.2)
        return next(Trust().leap(here, np.ones(1), wanted)).centring

    assert centring(1, 0.1) == 1 < centring(1, 3) and centring(0.5, 0.1) > 1


def test_exact_data_are_due_as_the_last_miss_foretells():
    def reach(miss, bending=1.0, iteration=2):
        upkeep, way = Upkeep(np.zeros(2), 0), np.array([1e-4, 2e-4])
        upkeep.note(way, 1.0, 1, miss, 0.0)
        upkeep.bending = bending
        return next(far for far in 1.1 ** np.arange(1, 200) if upkeep.is_due(far * way, 1.0, iteration))

    assert reach(10) < 3 and 20 < reach(1e-9) < 200
    assert max(reach(1e-3, bending=1000), reach(1e-3, iteration=80)) < reach(1e-3) / 2


@pytest.mark.slow
def test_the_ising_minimum_takes_at_most_100_iterations():
    found = package.Navigator(ising3d(), 11).minimize(["0.518", "1.35"])
    print(found.to_dict()["iterations"], "iterations")
    assert found.converged and found.to_dict()["iterations"] <= 100
    assert list(map(float, found.point)) == pytest.approx([0.517822, 1.41049], abs=2e-5)


@pytest.mark.slow
def test_with_the_ope_angle_it_takes_at_most_200():
    found = package.Navigator(ising3d(ope_angle=True), 11).minimize(["0.518", "1.35", "0.95"])
    print(found.to_dict()["iterations"], "iterations")
    assert found.converged and found.to_dict()["iterations"] <= 200 and found.value < 0


@pytest.mark.slow
@pytest.mark.parametrize("start", ["0.512,1.32", "0.528,1.33", "0.513,1.48", "0.527,1.49", "0.52,1.4"])
def test_other_starts_in_the_box_reach_the_ising_minimum(start):
    found = package.Navigator(ising3d(), 11).minimize(start.split(","))
    print(found.to_dict()["iterations"], "iterations")
    assert found.converged and list(map(float, found.point)) == pytest.approx([0.517822, 1.41049], abs=2e-5)
