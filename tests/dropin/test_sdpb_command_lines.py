"""The command lines of SDPB's own tests, through the linked programs, against SDPB's stored outputs."""

import json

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


@pytest.mark.parametrize(("case", "name", "ranks"), END_TO_END)
def test_end_to_end(linked, as_json, cases, tmp_path, case, name, ranks):
    folder, (_, bits, extra, _) = cases / "sdpb" / case, CASES[case]
    linked("pmp2sdp", "--input", folder / "input" / name, "--output", "sdp", "--precision", bits, ranks=ranks)
    skip = ["normalization.json"] * (case in ("1d", "1d-old-sampling"))
    assert_same_sdp(as_json("sdp", bits), folder / "output/sdp", skip=skip)

    solve = [
        "sdpb",
        "--sdpDir",
        "sdp",
        "--outDir",
        "out",
        "--checkpointDir",
        "ck",
        "--precision",
        bits,
        *extra,
    ]
    linked(*solve, ranks=ranks, timeout=1800)
    assert_same_solution(tmp_path / "out", folder)
    if case == "singlet-ct":  # SDPB's test runs it again, from the final checkpoint
        first = read_out(tmp_path / "out/out.txt")
        linked(*solve, ranks=ranks)
        assert read_json(tmp_path / "out/iterations.json") == []
        assert list(read_out(tmp_path / "out/out.txt").values())[:3] == list(first.values())[:3]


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
