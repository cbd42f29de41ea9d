"""Times the two methods to the answer at equal precision, on one core.

    python tests/benchmarks/adaptive_versus_classic.py                  # about two minutes
    python tests/benchmarks/adaptive_versus_classic.py ising3d-mixed-L11-allowed ising3d-mixed-L11-excluded

HPCSDP_CASES names the folder of reference cases. `classic` gets each case's own flags, and `adaptive` only
its precision. A time runs from the table's header to its last row. Run it on an idle machine.
"""

import os
import sys
import tempfile
from pathlib import Path

from stopwatch import timed

JUMPS = ["--detectPrimalFeasibleJump", "--detectDualFeasibleJump"]
MIXED = [*JUMPS, "--initialMatrixScalePrimal=1e40", "--initialMatrixScaleDual=1e40"]
# The input, the precision and the classic method's flags.
CASES = {
    "1d": ("sdpb/1d/input/pmp.json", 664, []),
    "1d-old-sampling": ("sdpb/1d-old-sampling/input/pmp.xml", 768, []),
    "1d-constraints": ("sdpb/1d-constraints/input/pmp.xml", 768, []),
    "singlet-allowed": ("sdpb/singlet-allowed/input/pmp.nsv", 768, JUMPS),
    "singlet-ct": ("sdpb/singlet-ct/input/pmp.nsv", 768, []),
    "ising3d-cT-L15": ("bootstrap/ising3d-cT-L15.xml.xz", 512, []),
    "ising3d-mixed-L11-allowed": ("bootstrap/ising3d-mixed-L11-allowed.xml.xz", 448, MIXED),
    "ising3d-mixed-L11-excluded": ("bootstrap/ising3d-mixed-L11-excluded.xml.xz", 448, MIXED),
    "ising3d-mixed-L19": ("bootstrap/ising3d-mixed-L19.xml.xz", 448, MIXED),
}


def solve(path, *flags):
    """The iterations, and the seconds that they took."""
    cores = sorted(os.sched_getaffinity(0))[:1] if hasattr(os, "sched_getaffinity") else [0]
    with tempfile.TemporaryDirectory() as out:
        run = timed(
            [sys.executable, "-m", "hpcsdp", "solve", path, "-o", out, "--noFinalCheckpoint", *flags], cores
        )
    if "exceeded" in run.reason:
        sys.exit(f"{path} {' '.join(flags)}: {run.reason}")
    return len(run.rows), run.rows[-1] - run.ready


def main():
    names = sys.argv[1:] or [name for name in CASES if "mixed" not in name]
    if not os.environ.get("HPCSDP_CASES") or set(names) - set(CASES):
        sys.exit(f"{__doc__}\nThe cases are: {', '.join(CASES)}.")
    print("| Case | Bits | classic | adaptive | Share of the time |\n|---|---|---|---|---|")
    for name in names:
        path, bits, flags = CASES[name]
        path = Path(os.environ["HPCSDP_CASES"], path)
        runs = (
            solve(path, f"--precision={bits}", "--method=classic", *flags),
            solve(path, f"--precision={bits}"),
        )
        cells = " | ".join(f"{seconds:.3g} s, {count} iterations" for count, seconds in runs)
        print(f"| {name} | {bits} | {cells} | {runs[1][1] / runs[0][1]:.0%} |", flush=True)


if __name__ == "__main__":
    main()
