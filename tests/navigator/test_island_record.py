"""The record of an island, and the Ising islands that ship with hpcsdp."""

import json
import random
import shutil
from pathlib import Path

import numpy as np
import pytest

import hpcsdp as package
from hpcsdp.cft import ising3d
from hpcsdp.plots.islands import Shore, island_figure

SHIPPED = Path(package.__file__).parent / "examples/ising_island.json"
PAPER = SHIPPED.with_name("ising_extents.json")
JOURNAL = SHIPPED.with_name("ising_island_journal.jsonl")
# Written before islands had checkpoints.
OLDER = Path(__file__).parents[1] / "compatibility/island-1"


def test_a_damaged_record_is_an_input_error(tmp_path):
    facts, rng = json.loads(SHIPPED.read_text()), random.Random(2)
    facts["levels"] = [facts["levels"][0] | {"boundary": facts["levels"][0]["boundary"][:3]}]
    whole, path, refused = json.dumps(facts), tmp_path / "island.json", 0
    for _ in range(300):
        cut = rng.randrange(len(whole))
        path.write_text(
            whole[:cut] + rng.choice(["", "[", "null", '"', "x"]) + whole[cut + rng.randrange(9) :]
        )
        try:
            package.load_island(path).table()
        except package.InputError as error:
            refused += str(path) in str(error)
    assert refused > 100


def polygon_of(level):
    from matplotlib.path import Path as Polygon

    return Polygon(np.array(level.boundary, float)[:, :2])


def shores_of(found):
    return [Shore(level.derivatives, np.array(level.boundary, float)) for level in found.levels]


def test_the_shipped_islands_are_nested_and_hold_the_ising_model(tmp_path):
    found = package.load_island(SHIPPED)
    assert found.to_dict()["assumptions"] == ising3d(ope_symmetry=True).signature
    assert all(polygon_of(level).contains_point((0.5181489, 1.412625)) for level in found.levels)
    for outer, inner in zip(found.levels, found.levels[1:], strict=False):
        assert polygon_of(outer).contains_points(polygon_of(inner).vertices).all()
    assert [level.derivatives for level in found.levels] == [11, 19, 27] and found.status == "closed"
    inner = np.array(found.levels[1].boundary, float)[:, 0]
    whole, close = (axes.get_xlim() for axes in island_figure(shores_of(found), ["x", "y"], "").axes)
    assert whole[0] < close[0] < inner.min() and inner.max() < close[1] < close[0] + 2 * np.ptp(inner)
    found.save_figure(tmp_path / "island.svg")
    assert (tmp_path / "island.svg").stat().st_size


def test_the_shipped_extents_are_nested_and_end_at_the_published_ones():
    found = package.load_island(PAPER)
    assert [level.derivatives for level in found.levels] == [19, 27, 35, 43] and found.status == "closed"
    # arXiv:1502.02033
    for name, middle, bar in ("delta_sigma", 0.518151, 6e-6), ("delta_epsilon", 1.41264, 6e-5):
        ends = np.array([level.extents[name] for level in found.levels], float)
        assert (np.diff(ends, axis=0) * [1, -1] > 0).all()
        assert ends[-1] == pytest.approx([middle - bar, middle + bar], abs=bar / 4)


@pytest.mark.parametrize(
    ("journal", "record", "extents_only"),
    [
        (JOURNAL, SHIPPED, False),
        (JOURNAL, PAPER, True),
        (OLDER / "journal.jsonl", OLDER / "island.json", False),
    ],
    ids=["shipped", "paper", "older"],
)
def test_a_stored_journal_gives_its_islands(journal, record, extents_only, tmp_path):
    shutil.copy(journal, tmp_path / "journal.jsonl")
    model, levels, done = ising3d(ope_symmetry=True), package.load_island(record).levels, []
    orders = [level.derivatives for level in levels]
    found = package.island(
        model, orders, ["0.518", "1.41"], extents_only=extents_only, out_dir=tmp_path, callback=done.append
    )
    assert not done and found.levels == levels
