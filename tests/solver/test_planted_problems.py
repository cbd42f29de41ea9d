"""Random problems with a planted optimum, infeasibility or ray, and the same on several ranks."""

import json
from collections import defaultdict
from pathlib import Path

import pytest
from planted_problems import planted
from small_problems import solve

SCRIPT = """
import json, sys
sys.path.insert(0, sys.argv[1])
from planted_problems import planted
from hpcsdp.parallel import world
from hpcsdp.solver import Settings, driver

results = [driver.solve(planted(seed).problem(), Settings(), world()) for seed in map(int, sys.argv[2:])]
if world().is_root:
    print(json.dumps([[r.reason.name, r.iterations, r.point.y.strings()] for r in results]))
"""


@pytest.mark.parametrize("seed", [*range(14), 66])
def test_a_sample(seed):
    plant = planted(seed)
    assert plant.outcome(solve(plant.problem())) == "right"


@pytest.mark.slow
def test_five_hundred():
    seeds = defaultdict(list)
    for seed in range(500):
        plant = planted(seed)
        seeds[plant.outcome(solve(plant.problem()))].append(seed)
    assert not seeds["wrong"] and len(seeds["undecided"]) <= 5


def test_no_bit_depends_on_the_ranks(mpirun):
    seeds = [0, 1, 5, 6, 17]
    alone = [solve(planted(seed).problem()) for seed in seeds]
    spread = json.loads(mpirun(3, "-c", SCRIPT, Path(__file__).parents[1], *seeds).stdout)
    assert spread == [[r.reason.name, r.iterations, r.point.y.strings()] for r in alone]
