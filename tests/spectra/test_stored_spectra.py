"""`spectrum` on SDPB's stored solutions, against SDPB's stored spectra."""

import shutil

import pytest
from stored_outputs import CASES, assert_close, read_json

import hpcsdp
from hpcsdp.cli import dropin
from hpcsdp.cli.main import main

WITH_SPECTRA = ["1d", "1d-old-sampling", "1d-constraints", "singlet-ct"]


def assert_same_spectrum(ours, theirs):
    assert len(ours) == len(theirs)
    for index, (block, stored) in enumerate(zip(ours, theirs, strict=True)):
        assert list(block) == list(stored) and len(block["zeros"]) == len(stored["zeros"]), index
        assert_close(block["error"], stored["error"], f"block {index}, error")
        for zero, expected in zip(block["zeros"], stored["zeros"], strict=True):
            assert_close(zero["zero"], expected["zero"], f"block {index}, zero")
            signs = {
                a.startswith("-") == b.startswith("-")
                for a, b in zip(zero["lambda"], expected["lambda"], strict=True)
            }
            assert len(signs) == 1
            for a, b in zip(zero["lambda"], expected["lambda"], strict=True):
                assert_close(a.lstrip("-"), b.lstrip("-"), f"block {index}, lambda")


def sdpb_flags(folder, output):
    places = ["--pmpInfo", folder / "sdp/pmp_info.json", "--solution", folder / "out", "--output", output]
    return [
        *map(str, places),
        "--threshold",
        "1e-10",
        "--precision",
        str(CASES[folder.parent.name][1]),
        "--verbosity",
        "debug",
    ]


@pytest.mark.parametrize("case", WITH_SPECTRA)
def test_the_drop_in_matches_sdpb(cases, tmp_path, case):
    folder = cases / "sdpb" / case / "output"
    assert dropin.main("spectrum", sdpb_flags(folder, tmp_path / "spectrum.json")) == 0
    ours, theirs = read_json(tmp_path / "spectrum.json"), read_json(folder / "spectrum.json")
    assert_same_spectrum(ours, theirs)
    assert [block["block_path"] for block in ours] == [
        block["path"] for block in read_json(folder / "sdp/pmp_info.json")
    ]


def test_on_three_ranks_from_the_problem(hpcsdp, cases, tmp_path):
    folder = cases / "sdpb/singlet-ct"
    hpcsdp(
        "spectrum",
        folder / "input/pmp.nsv",
        "--solution",
        folder / "output/out",
        "--threshold=1e-10",
        "-o",
        "s.json",
        ranks=3,
    )
    assert_same_spectrum(read_json(tmp_path / "s.json"), read_json(folder / "output/spectrum.json"))


@pytest.mark.parametrize("case", WITH_SPECTRA)
def test_the_default_threshold_finds_the_same_zeros(cases, case):
    folder = cases / "sdpb" / case / "output"
    found = [
        [float(zero.x) for zero in block.zeros] for block in hpcsdp.spectrum(folder / "sdp", folder / "out")
    ]
    assert found == [
        [float(zero["zero"]) for zero in block["zeros"]] for block in read_json(folder / "spectrum.json")
    ]


def test_zeros_alone_from_an_archive_with_positional_arguments(cases, tmp_path):
    folder, output = cases / "sdpb/1d/output", tmp_path / "s.json"
    info = shutil.make_archive(tmp_path / "sdp", "zip", folder / "sdp") + "/pmp_info.json"
    flags = ["--cMinusBy", f"{folder}/out/c_minus_By/c_minus_By.json", "--lambda=false", "--threshold=1e-10"]
    assert dropin.main("spectrum", ["664", info, "-o", str(output), *flags]) == 0
    (block,), (stored,) = read_json(output), read_json(folder / "spectrum.json")
    assert block["error"] == "0" and block["zeros"][0]["lambda"] == []
    assert_close(block["zeros"][0]["zero"], stored["zeros"][0]["zero"], "zero")


@pytest.mark.parametrize(
    ("solution", "flags", "message"),
    [
        ("1d-constraints", [], "blocks, but the problem has 1"),
        ("nowhere", [], "no such folder"),
        ("1d", ["--plot", "a.png"], "needs --lambda"),
        ("1d", ["-o", "mine.json"], "holds something else"),
    ],
)
def test_faults(cases, tmp_path, monkeypatch, capsys, solution, flags, message):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "mine.json").write_text("[1]")
    words = [f"{cases}/sdpb/1d/output/sdp", "--solution", f"{cases}/sdpb/{solution}/output/out", *flags]
    assert main(["spectrum", *words]) == 1
    assert message in capsys.readouterr().err and (tmp_path / "mine.json").read_text() == "[1]"
