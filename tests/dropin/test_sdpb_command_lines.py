"""The command lines of SDPB's own tests, through the linked programs, against SDPB's stored outputs."""

import json
from decimal import Decimal
from pathlib import Path

import pytest
from stored_outputs import (
    CASES,
    assert_close,
    assert_same_json,
    assert_same_sdp,
    assert_same_solution,
    read_json,
    read_out,
)

slow = pytest.mark.slow
END_TO_END = [
    pytest.param("1d", "pmp.json", 2, marks=slow),
    pytest.param("1d", "pmp-no-optional-fields.json", 2, marks=slow),
    pytest.param("1d", "pmp-sample-points.json", 2, marks=slow),
    pytest.param("1d", "pmp-all-sampling-fields.json", 2, marks=slow),
    pytest.param("1d-old-sampling", "pmp.json", 2, marks=slow),
    pytest.param("1d-old-sampling", "pmp.xml", 2, marks=slow),
    pytest.param("1d-constraints", "pmp.xml", 2),
    pytest.param("singlet-ct", "pmp.nsv", 6, marks=slow),
    pytest.param("singlet-allowed", "pmp.nsv", 6, marks=slow),
]


@pytest.fixture
def as_json(hpcsdp, tmp_path):
    """A copy of an sdp directory with JSON blocks in place of binary ones, as SDPB's stored ones have."""

    def copy(name, precision):
        assert (tmp_path / name / "block_data_0.bin").is_file()
        hpcsdp("convert", name, "-o", f"{name}-json", "--precision", precision)
        return tmp_path / f"{name}-json"

    return copy


def spectrum(path):
    """With each lambda, whose sign is arbitrary, turned so that its first component is positive."""
    blocks = read_json(path)
    for zero in (zero for block in blocks for zero in block["zeros"]):
        if zero["lambda"][0].startswith("-"):
            zero["lambda"] = [str(Decimal(value).copy_negate()) for value in zero["lambda"]]
    return blocks


@pytest.mark.parametrize(("case", "name", "ranks"), END_TO_END)
def test_end_to_end(linked, as_json, cases, tmp_path, case, name, ranks):
    folder, (_, bits, extra, _) = cases / "sdpb" / case, CASES[case]
    linked("pmp2sdp", "--input", folder / "input" / name, "--output", "sdp", "--precision", bits, ranks=ranks)
    skip = ["normalization.json"] * (case in ("1d", "1d-old-sampling"))
    assert_same_sdp(as_json("sdp", bits), folder / "output/sdp", skip=skip)

    solve = [*"sdpb --sdpDir sdp --outDir out --checkpointDir ck --precision".split(), bits, *extra]
    linked(*solve, ranks=ranks, timeout=1800)
    assert_same_solution(tmp_path / "out", folder)
    if case == "singlet-ct":  # SDPB's test runs it again, from the final checkpoint
        first = read_out(tmp_path / "out/out.txt")
        linked(*solve, ranks=ranks)
        assert read_json(tmp_path / "out/iterations.json") == []
        assert list(read_out(tmp_path / "out/out.txt").values())[:3] == list(first.values())[:3]
    if case == "singlet-allowed":  # it has no x, and so no spectrum
        return

    words = "--pmpInfo sdp/pmp_info.json --solution out --threshold 1e-10 --output spectrum.json".split()
    linked("spectrum", *words, "--precision", bits, "--verbosity", "debug", ranks=ranks)
    ours, theirs = (spectrum(path / "spectrum.json") for path in (tmp_path, folder / "output"))
    assert_same_json(ours, theirs, "spectrum", skip=["block_path"])
    if len(list(folder.glob("input/*.*"))) == 1:
        names = [[Path(block["block_path"]).name for block in blocks] for blocks in (ours, theirs)]
        assert names[0] == names[1]


@pytest.mark.parametrize("ranks", [None, pytest.param(2, marks=slow)])
def test_repeated_objectives(linked, as_json, cases, ranks):
    flags = ["--precision", 512, "--verbosity", "debug", "--output", "sdp"]
    linked("pmp2sdp", "--input", cases / "sdpb/pmp2sdp/duplicate-objectives/pmp.nsv", *flags, ranks=ranks)
    assert_same_sdp(as_json("sdp", 512), cases / "sdpb/1d-constraints/output/sdp", bits=392)
    run = linked(
        "pmp2sdp",
        "--input",
        cases / "sdpb/pmp2sdp/wrong-objectives/pmp.nsv",
        *flags,
        ranks=ranks,
        check=False,
    )
    assert run.returncode == 1 and "Found different objective vectors in input files:" in run.stderr


@slow
def test_mathematica(linked, as_json, cases, tmp_path):
    folder = cases / "sdpb/pmp2sdp/m"
    (tmp_path / "objective.json").write_text(json.dumps({"objective": ["0"] * 461}))
    (tmp_path / "pmp.nsv").write_text(f"objective.json\0{folder / 'pmp_split2.m'}")
    linked(
        "pmp2sdp",
        "--input",
        "pmp.nsv",
        "--precision",
        512,
        "--verbosity",
        "debug",
        "--output",
        "sdp",
        ranks=2,
    )
    ours, theirs = as_json("sdp", 512), folder / "sdp_orig"
    for name in "objectives.json", "normalization.json":
        assert_same_json(read_json(ours / name), read_json(theirs / name), name, bits=392)
    # The stored sample points are good to 256 bits only, and all else is computed from them.
    for name in "block_info", "block_data":
        assert_same_json(
            read_json(ours / f"{name}_0.json"), read_json(theirs / f"{name}_2.json"), name, bits=230
        )
    samplings = read_json(ours / "pmp_info.json")[0], read_json(theirs / "pmp_info.json")[2]
    assert_same_json(*samplings, "pmp_info", bits=250, skip=("index", "path"))


@slow
def test_the_usage_example(linked, cases, tmp_path):
    (tmp_path / "sdp.zip").write_bytes((cases / "sdpb/sdpb/sdp.zip").read_bytes())
    linked("sdpb", "--precision=1024", "-s", "sdp.zip")
    stored = read_out(cases / "sdpb/1d-old-sampling/output/out/out.txt")
    assert_close(
        read_out(tmp_path / "sdp.zip_out/out.txt")["primalObjective"], stored["primalObjective"], "objective"
    )
    assert (tmp_path / "sdp.zip.ck/checkpoint.h5").is_file()


OUTER = """--precision 128 --dualityGapThreshold 1e-10 --primalErrorThreshold 1e-10 --dualErrorThreshold 1e-10
    --initialMatrixScalePrimal 1e1 --initialMatrixScaleDual 1e1 --maxIterations 1000 --verbosity 1""".split()
PATHS = {"functions", "points", "out", "checkpointDir", "initialCheckpointDir"}


def assert_same_outer(ours, theirs, skip=PATHS):
    """The optimum is known only to the gap of 1e-10, which is 33 bits."""
    assert list(ours) == list(theirs) and set(ours["options"]) == set(theirs["options"])
    assert_same_json(ours, theirs, "out", bits=33, skip=["options"])
    for key in set(theirs["options"]) - skip:
        assert ours["options"][key] == theirs["options"][key], key


@pytest.mark.parametrize("ranks", [None, pytest.param(2, marks=slow), pytest.param(6, marks=slow)])
def test_outer_limits(linked, cases, tmp_path, ranks):
    folder = cases / "sdpb/outer_limits"
    linked("pmp2functions", 128, cases / "sdpb/1d-old-sampling/input/pmp.json", "functions.json")
    functions = read_json(tmp_path / "functions.json"), read_json(folder / "functions_orig.json")
    assert_same_json(*functions, "functions", bits=64)
    linked(
        "outer_limits",
        "--functions",
        "functions.json",
        "--points",
        folder / "points.json",
        *OUTER,
        ranks=ranks,
    )
    assert_same_outer(read_json(tmp_path / "functions_out.json"), read_json(folder / "out_orig.json"))


@slow
@pytest.mark.parametrize("name", ["toy_functions", "toy_damped"])
def test_outer_limits_toys(linked, cases, tmp_path, name):
    folder = cases / "sdpb/outer_limits/toy"
    if name == "toy_damped":
        linked("pmp2functions", 128, folder / "toy_damped.json", "toy.json")
    else:
        (tmp_path / "toy.json").write_bytes((folder / "toy_functions.json").read_bytes())
    linked("outer_limits", "--functions", "toy.json", "--points", folder / f"{name}_points.json", *OUTER)
    # The stored file is from a version in which maxSharedMemory had another default.
    stored = read_json(folder / "toy_functions_out_orig.json")
    assert_same_outer(read_json(tmp_path / "toy_out.json"), stored, PATHS | {"maxSharedMemory"})
