"""Times `hpcsdp verify`, reading included, on one core, for solutions that `hpcsdp solve` finds first.

HPCSDP_CASES names the folder of reference cases; arguments choose among them. Run it on an idle machine.
"""

import os
import sys
import tempfile
from pathlib import Path

from stopwatch import timed

HPCSDP = [sys.executable, "-m", "hpcsdp"]
CASES = {
    "singlet-ct": "sdpb/singlet-ct/input/pmp.nsv",
    "ising3d-cT-L15": "bootstrap/ising3d-cT-L15.xml.xz",
    "ising3d-mixed-L11-excluded": "bootstrap/ising3d-mixed-L11-excluded.xml.xz",
}

print("| Case | Time | Peak memory |\n|---|---|---|")
for name in sys.argv[1:] or CASES:
    path = Path(os.environ["HPCSDP_CASES"]) / CASES[name]
    with tempfile.TemporaryDirectory() as out:
        timed([*HPCSDP, "solve", path, "-o", out, "-c", ""], [0])
        proof = timed([*HPCSDP, "verify", path, "--solution", out], [0])
    print(f"| {name} | {proof.wall:.1f} s | {proof.peak:.0f} MiB |", flush=True)
