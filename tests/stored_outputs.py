"""SDPB's end-to-end cases, and comparison with its stored outputs. Nothing here uses hpcsdp's readers."""

import json
import re
from decimal import Decimal, localcontext

_COMMON = """--checkpointInterval 3600 --dualityGapThreshold 1.0e-30 --initialMatrixScalePrimal 1.0e20
    --initialMatrixScaleDual 1.0e20 --feasibleCenteringParameter 0.1 --infeasibleCenteringParameter 0.3
    --stepLengthReduction 0.7 --maxComplementarity 1.0e100 --maxIterations 1000 --verbosity 2
    --procGranularity 1"""
_CT = "--maxRuntime 1340 --primalErrorThreshold 1.0e-30 --dualErrorThreshold 1.0e-30 --writeSolution x,y,z"
_ALLOWED = """--maxRuntime 1341 --primalErrorThreshold 1.0e-200 --dualErrorThreshold 1.0e-200
    --writeSolution y,z --detectPrimalFeasibleJump --detectDualFeasibleJump --maxSharedMemory=100.1K"""

# The input, the precision, SDPB's further flags and its number of iterations.
CASES = {
    "1d": ("pmp.json", 664, [], 160),
    "1d-old-sampling": ("pmp.xml", 768, [], 160),
    "1d-constraints": ("pmp.xml", 768, [], 158),
    "singlet-ct": ("pmp.nsv", 768, f"{_COMMON} {_CT}".split(), 178),
    "singlet-allowed": ("pmp.nsv", 768, f"{_COMMON} {_ALLOWED}".split(), 19),
}
_ERRORS = ("P-err", "p-err", "D-err", "R-err")
_STEP = ("mu", "P-obj", "D-obj", "gap", "P-step", "D-step", "beta")


def assert_close(ours, theirs, place, bits=99):
    """SDPB's tolerance: equal, or |a − b| < 2^-bits·(|a| + |b|)."""
    a, b = Decimal(ours), Decimal(theirs)
    with localcontext() as context:
        context.prec = 400
        assert a == b or abs(a - b) * 2**bits < abs(a) + abs(b), f"{place}: {a:.40g}, not {b:.40g}"


def read_out(path):
    """Every line must be `key = value;`."""
    pairs = [re.fullmatch(r"(\w[\w ]*?) *= (.*);", line).groups() for line in path.read_text().splitlines()]
    return {key: value.strip('"') for key, value in pairs}


def read_json(path):
    return json.loads(path.read_text())


def assert_same_json(ours, theirs, place, bits=99, skip=()):
    """Two JSON values with the same structure, whose strings are numbers. Keys in `skip` are passed over."""
    if isinstance(theirs, dict):
        assert set(ours) - set(skip) == set(theirs) - set(skip), place
        for key in set(theirs) - set(skip):
            assert_same_json(ours[key], theirs[key], f"{place}.{key}", bits, skip)
    elif isinstance(theirs, list):
        assert len(ours) == len(theirs), f"{place}: {len(ours)} entries, not {len(theirs)}"
        for index, pair in enumerate(zip(ours, theirs, strict=True)):
            assert_same_json(*pair, f"{place}[{index}]", bits, skip)
    else:
        assert type(ours) is type(theirs), place
        assert_close(ours, theirs, place, bits)


def assert_same_sdp(ours, theirs, bits=99, skip=()):
    """Two sdp directories with JSON blocks, apart from the files in `skip`."""
    names = {path.name for path in theirs.iterdir()} - set(skip)
    assert {path.name for path in ours.iterdir()} - set(skip) == names
    for name in names:
        assert_same_json(read_json(ours / name), read_json(theirs / name), name, bits, ("command", "path"))


def assert_same_solution(ours, case_folder):
    """The reason, the objectives, every stored vector and every row of the history."""
    theirs, name = case_folder / "output/out", case_folder.name
    found, stored = read_out(ours / "out.txt"), read_out(theirs / "out.txt")
    assert list(found) == list(stored)
    assert found["terminateReason"] == stored["terminateReason"]
    for key in ["primalObjective", "dualObjective"] + ["dualityGap", "dualError"] * ("allowed" in name):
        assert_close(found[key], stored[key], key)

    vectors = list(theirs.glob("[xyz]*.txt"))
    assert vectors
    for path in vectors:
        assert_same_json((ours / path.name).read_text().split(), path.read_text().split(), path.name)
    functionals = (read_json(out / "c_minus_By/c_minus_By.json")["c_minus_By"] for out in (ours, theirs))
    assert_same_json(*functionals, "c_minus_By")

    # SDPB was run twice on singlet-ct, so that its history was set aside.
    history = read_json(theirs / ("iterations.1.json" if name == "singlet-ct" else "iterations.json"))
    rows = read_json(ours / "iterations.json")
    assert len(rows) == len(history) == CASES[name][-1]
    for row, expected in zip(rows, history, strict=True):
        assert list(row) == list(expected) and row["iteration"] == expected["iteration"]
        visible = [key for key in _ERRORS if float(row[key]) + float(expected[key]) >= 2**-49]
        for key in (*_STEP, *visible):
            assert_close(row[key], expected[key], f"iteration {row['iteration']}, {key}")
