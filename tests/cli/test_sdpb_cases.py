"""With the classic method, `hpcsdp solve` retraces SDPB 3 on its five end-to-end cases, to 99 bits."""

import shutil

import pytest
from stored_outputs import CASES, assert_same_solution, read_out

from hpcsdp.mp import available_kernels

QUICK = {("1d-old-sampling", 1), ("singlet-allowed", 2)}
# Without IFMA, the emulation runs that kernel's logic.
IFMA = "ifma" if "ifma" in available_kernels() else "ifma-emulated"


def combinations():
    for case in CASES:
        for ranks in (1, 2, 6):
            for kernel in ("portable", IFMA):
                quick = (case, ranks) in QUICK and kernel != "ifma-emulated"
                yield pytest.param(case, ranks, kernel, marks=[] if quick else [pytest.mark.slow])


@pytest.mark.parametrize(("case", "ranks", "kernel"), list(combinations()))
def test_classic_retraces_sdpb(hpcsdp, cases, tmp_path, case, ranks, kernel):
    name, precision, flags, _ = CASES[case]
    folder = cases / "sdpb" / case
    hpcsdp(
        *(
            "solve",
            folder / "input" / name,
            "-o",
            "out",
            "--method=classic",
            "--precision",
            precision,
            *flags,
        ),
        ranks=ranks if ranks > 1 else None,
        env={"HPCSDP_KERNEL": kernel},
        timeout=1800,
    )
    assert_same_solution(tmp_path / "out", folder)


def test_a_stored_sdp_directory_is_solved_beside_itself(hpcsdp, cases, tmp_path):
    folder = cases / "sdpb/1d"
    shutil.copytree(folder / "output/sdp", tmp_path / "sdp")
    hpcsdp("solve", "--sdpDir", "sdp/", "--method", "classic", "--precision", 664)
    assert_same_solution(tmp_path / "sdp_out", folder)
    assert (tmp_path / "sdp.ck/checkpoint.h5").is_file()


def test_the_comparison_sees_a_change_in_the_29th_digit(cases, tmp_path):
    folder = cases / "sdpb/1d"
    out = shutil.copytree(folder / "output/out", tmp_path / "out", copy_function=shutil.copyfile)
    assert_same_solution(out, folder)
    objective = read_out(out / "out.txt")["primalObjective"]
    changed = objective[:29] + str((int(objective[29]) + 1) % 10) + objective[30:]
    (out / "out.txt").write_text((out / "out.txt").read_text().replace(objective, changed))
    with pytest.raises(AssertionError, match="primalObjective"):
        assert_same_solution(out, folder)
