"""Islands: the steering on formulas, the records, and small models against `check`."""

import json
import math
import random
from dataclasses import replace
from fractions import Fraction

import numpy as np
import pytest
from landscapes import Island, sample_of
from running import Run, wait_until

import hpcsdp as package
from hpcsdp.cft import scalar
from hpcsdp.navigator.islands.tracing import accuracy_on, trace
from hpcsdp.navigator.pilot import Pilot
from hpcsdp.navigator.samples import Request, Survey
from hpcsdp.navigator.steering import Trust, descend, within
from hpcsdp.plots.islands import Shore
from hpcsdp.workflows.island_results import with_error

# The allowed region of one scalar is open: its boundary is the bound on the gap.
OPEN = ("island", "scalar", "--lambda", 5, "--start", "0.548,1.75", "--box", "0.545:0.55,1.66:1.8")


def fly(function, start, steer):
    """Drive a steering on a formula, with the metric that a barrier would have."""

    def survey(point, mu):
        sample = sample_of(function, Request(point, hessian=True))
        hessian = (sample.hessian + sample.hessian.T) / 2
        values, vectors = np.linalg.eigh(hessian)
        metric = (vectors * np.abs(values)) @ vectors.T / mu + np.outer(*[sample.gradient] * 2) / (
            30 * mu
        ) ** 2
        return Survey(point, sample.value, 20 * mu, sample.gradient, hessian, metric, mu, 100 * mu, 1.0, 1.0)

    here = survey(np.array(start, float), 1e-6)
    steering = steer(here)
    try:
        leap = next(steering)
        for _ in range(1500):
            # Like an iterate, it cannot follow a step that changes the gradient by much more than foreseen.
            for length in 0.7 ** np.arange(30):
                step = length * leap.step
                after = survey(here.point + step, here.mu * (1 + length * (leap.centring - 1)))
                if abs((after.gradient - here.gradient - here.hessian @ step) @ step) < 30 * here.mu:
                    break
            here = replace(after, length=length)
            leap = steering.send(here)
    except StopIteration as stop:
        return stop.value
    pytest.fail("the steering does not end")


def ellipsoid(centre, shape):
    return lambda point: (
        1e-3 * ((point - centre) @ shape @ (point - centre) - 1),
        2e-3 * shape @ (point - centre),
    )


@pytest.mark.parametrize("size", [2, 4])
def test_the_outline_of_an_ellipsoid_is_its_projection(size):
    rotation = np.linalg.qr(np.random.default_rng(size).normal(size=(size, size)))[0]
    shape, centre = rotation * np.geomspace(30, 1e5, size) @ rotation.T, np.full(size, 0.5)
    function, spread, east = ellipsoid(centre, shape), np.linalg.inv(shape), np.eye(size)[0]
    tip = fly(function, centre + 0.01, lambda here: descend(here, Trust(), east, within(1e-7))).here.point
    assert tip[0] == pytest.approx(0.5 + math.sqrt(spread[0, 0]), abs=2e-7)

    for sense in 1, -1:
        west = lambda point: point[0] < 0.5 - 0.99 * math.sqrt(spread[0, 0])  # noqa: E731
        arc = fly(function, tip, lambda here: trace(here, Trust(), [0, 1], sense, lambda _: 1e-5, 999, west))  # noqa: B023
        whitened = (np.array(arc.points)[:, :2] - 0.5) @ np.linalg.cholesky(np.linalg.inv(spread[:2, :2]))
        turns = sense * np.diff(np.unwrap(np.arctan2(whitened[:, 1], whitened[:, 0])))
        assert arc.ended == "goal" and np.abs(np.linalg.norm(whitened, axis=1) - 1).max() < 0.005
        assert turns.min() > 0 and turns.max() < 0.3 and turns.sum() > 2.9


@pytest.mark.parametrize("seed", range(3))
def test_a_bent_island_with_corners_is_traced(seed):
    function, east = Island(seed, softness=0.05), np.array([1.0, 0])
    lowest = fly(function, function.centre, lambda here: descend(here, Trust(), None, within(1e-6))).here
    right, left = (
        fly(function, lowest.point, lambda here: descend(here, Trust(), way, within(1e-6))).here.point  # noqa: B023
        for way in (east, -east)
    )
    accuracy, there = -0.01 * lowest.value, lambda point: point[0] < left[0] + 0.01 * (right - left)[0]
    arc = fly(function, right, lambda here: trace(here, Trust(), [0, 1], 1, lambda _: accuracy, 999, there))
    points = np.array(arc.points)
    assert arc.ended == "goal"
    assert max(abs(function(point)[0]) for point in [*points, *(points[1:] + points[:-1]) / 2]) < 2 * accuracy


def with_steep_side(point):
    """A gentle bowl, cut off at y = 0.53 by a side 300 times as steep, right beside the minimum."""
    shift = point - 0.5
    faces = np.array([1e-3 * (shift @ shift / 0.01 - 1), 6 * (shift[1] - 0.03 + shift[0] ** 2)])
    weights = np.exp((faces - faces.max()) / 2e-6)
    value = faces.max() + 2e-6 * math.log(weights.sum())
    return value, weights @ [0.2 * shift, [12 * shift[0], 6]] / weights.sum()


def test_a_steep_side_is_traced_in_few_steps_and_no_less_accurately():
    centre, ends = np.array([0.5, 0.5298]), np.array([(0.6, 0.5), (0.5, 0.53), (0.4, 0.5), (0.5, 0.4)])
    ends[1, 1] += 0.03  # as where the side runs aslant, so that it is nowhere at an end

    def traced(accuracy):
        there = lambda point: point[0] < 0.401  # noqa: E731
        steer = lambda here: trace(here, Trust(), [0, 1], 1, accuracy, 999, there)  # noqa: E731
        return np.array(fly(with_steep_side, ends[0], steer).points)

    points = traced(lambda here: accuracy_on(here, 1e-3, centre, ends, [0, 1], 0.01))
    assert len(points) < len(traced(lambda _: 2e-5)) / 2
    for point in [*points, *(points[1:] + points[:-1]) / 2]:
        inner, outer = (with_steep_side(0.5 + (point - 0.5) * factor)[0] for factor in (0.98, 1.02))
        assert inner < 0 < outer


def test_a_steep_side_that_overshoots_its_corner_is_cut_back():
    def survey(x, y, gradient):
        flat, metric = np.zeros((2, 2)), np.eye(2)
        return Survey(np.array([x, y]), 0.0, 1e-9, np.array(gradient), flat, metric, 1e-10, 1e-8, 1.0, 1.0)

    first, *later = [survey(x, 0.53, [0, 6.0]) for x in (0.5, 0.49, 0.48)] + [survey(0.485, 0.52, [-0.02, 0])]
    steering = trace(
        first, Trust(), [0, 1], 1, lambda here: 1e-3 if here.gradient[1] else 1e-5, 99, lambda p: p[1] < 0.525
    )
    with pytest.raises(StopIteration) as stop:
        for here in None, *later:
            steering.send(here)
    assert [point[0] for point in stop.value.value.points] == [0.5, 0.49, 0.485]


def test_error_bars_hold_their_range():
    assert with_error(Fraction("0.518145"), Fraction("0.518157")) == "0.518151(6)"
    assert with_error(Fraction("1.41258"), Fraction("1.41270")) == "1.41264(6)"
    assert with_error(Fraction("-0.00031"), Fraction("-0.00009")) == "-0.00020(11)"
    rng = random.Random(1)
    for _ in range(300):
        low = Fraction(rng.uniform(-30, 30))
        high = low + Fraction(10 ** rng.uniform(-12, 3))
        middle, error = with_error(low, high).rstrip(")").split("(")
        error = int(error) * Fraction(1, 10 ** len(middle.partition(".")[2]))
        assert Fraction(middle) - error <= low < high <= Fraction(middle) + error < high + (high - low) / 2


def test_an_open_region_is_shaded_to_the_corners():
    curve = np.array([(3.0, 0.8), (2.0, 0.7), (1.0, 0.5)])
    assert Shore(5, curve, ((1, 3), (0, 1))).polygon()[3:].tolist() == [[1, 0], [3, 0]]


def test_an_open_region_follows_the_bound_and_resumes(answer, tmp_path):
    found = answer(*OPEN, "-o", "out")
    assert found["status"] == "open" and found["extents"]["delta_phi"] == [None, None]
    points = sorted(tuple(map(float, point)) for point in found["boundary"])
    assert (points[0][0], points[-1][0]) == pytest.approx((0.545, 0.55), abs=1e-4)
    delta, gap = points[len(points) // 2]
    for shift, verdict in (-0.002, "allowed"), (0.002, "excluded"):
        assert package.check(scalar(), [delta, gap + shift], 5).verdict.value == verdict
    names = {"island.json", "island.pdf", "island.png", "results.txt", "results.tex", "boundary-5.csv"}
    assert names <= {path.name for path in (tmp_path / "out").iterdir()}
    assert package.load_island(tmp_path / "out").boundary[0] == tuple(map(Fraction, found["boundary"][0]))

    journal = (tmp_path / "out/journal.jsonl").read_text()
    again = answer(*OPEN, "-o", "out")
    assert again["levels"] == found["levels"] and (tmp_path / "out/journal.jsonl").read_text() == journal


def test_a_piece_of_work_goes_on_from_its_checkpoint(tmp_path, monkeypatch):
    first_solves, begin, journal = [], Pilot.begin, tmp_path / "journal.jsonl"

    def run():
        with monkeypatch.context() as patch:
            calls = []
            patch.setattr(Pilot, "begin", lambda *given: calls.append(begin(*given)) or calls[-1])
            box = {"delta_phi": "0.548", "gap": ("1.66", "1.8")}
            found = package.island(scalar(), 5, ["0.548", "1.75"], box=box, out_dir=tmp_path)
        first_solves.append(calls[0].iterations)
        journal.write_text("".join(journal.read_text().splitlines(True)[:2]))  # the setup and the centre
        return float(found.extents["gap"][1])

    cold, hot = run(), run()
    for path in (tmp_path / "checkpoints").iterdir():
        path.write_bytes(path.read_bytes()[:-100])
    (mine := tmp_path / "checkpoints/group-0.h5").write_text("mine")
    with pytest.warns(UserWarning, match="without checkpoints"):
        after_damage = run()
    assert first_solves[1] <= 4 < min(first_solves[0], first_solves[2]) and mine.read_text() == "mine"
    assert [hot, after_damage] == pytest.approx([cold, cold], abs=1e-3)


def test_a_box_with_no_allowed_point_has_none(answer):
    found = answer(
        "island", "scalar", "--lambda", "5,7", "--start", "0.52,2", "--box", "0.51:0.53,1.9:2.2", "-o", ""
    )
    assert (found["status"], found["extents"], found["boundary"], found["lambda"]) == ("none", {}, [], 5)


@pytest.mark.slow
def test_the_extent_of_the_central_charge_is_its_bound():
    found = package.island(
        scalar(),
        5,
        ["0.545", "1.66"],
        box={"gap": "1.66", "delta_phi": ("0.545", "0.55")},
        observables=["C_T"],
    )
    low, high = found.extents["C_T"]
    inner = Fraction(found.to_dict()["brackets"]["C_T"][0]["allowed"][-1])
    least = min(
        float(
            package.bound_ope(
                scalar(), [delta, "1.66"], 5, central_charge=True, side=None, tolerance="1e-6"
            ).lower
        )
        for delta in ("0.545", "0.55")
    )
    assert high is None and low < least < inner < low + 0.02


@pytest.mark.slow
def test_a_killed_island_goes_on_with_two_groups(tmp_path, hpcsdp):
    journal, words = (
        tmp_path / "out/journal.jsonl",
        (*OPEN[:3], "5,7", *OPEN[4:-1], "0.545:0.55,1.6:1.8", "-o", "out"),
    )
    with Run(tmp_path, *words):
        wait_until(lambda: journal.exists() and journal.read_text().count("\n") > 2)
    before = journal.read_text().splitlines()
    found = json.loads(hpcsdp(*words, "--json", ranks=2).stdout)
    assert journal.read_text().splitlines()[: len(before)] == before
    assert [level["status"] for level in found["levels"]] == ["open", "open"]
    assert float(found["extents"]["gap"][1]) < float(found["levels"][0]["extents"]["gap"][1])


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (("--lambda", "5,5"), "each only once"),
        (("--lambda", "5,x"), "whole number"),
        (("--lambda", 5, "--pair", "gap,gap"), "two parameters"),
        (("--lambda", 5, "--observable", "C_X"), "is not SECTOR,SPIN,DIMENSION"),
        (("--lambda", 5, "--observable", "singlet,2,1"), "below the unitarity bound"),
        (("--lambda", 5, "--tolerance", "0.5"), "fraction of the island"),
        (("--lambda", 5, "--method", "classic"), "adaptive"),
        (("--lambda", 5, "--groupSize", 3), "as many ranks"),
    ],
)
def test_mistakes_are_named(words, message, refusal):
    assert message in refusal("island", "scalar", "--start", "0.52,1.5", *words)


def test_a_file_of_another_is_left_alone(refusal, tmp_path):
    (tmp_path / "island").mkdir()
    (tmp_path / "island/results.tex").write_text("mine")
    assert "it stays" in refusal(*OPEN)
    assert (tmp_path / "island/results.tex").read_text() == "mine"
