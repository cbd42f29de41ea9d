"""Times Outer Limits beside `solve` on singlet-ct, on 2 ranks, each at the lowest precision that works.

HPCSDP_CASES names the folder of reference cases. Run it on an idle machine.
"""

import json
import os
import sys
import tempfile
import time
from pathlib import Path
from subprocess import run

CASE = Path(os.environ["HPCSDP_CASES"]) / "sdpb/singlet-ct/input/pmp.nsv"
OPTIMUM = -0.28388466632834991
FLAGS = [f"--{name}Threshold=1e-11" for name in ("dualityGap", "primalError", "dualError")]

print("| Solver | Precision | Iterations | Time | Error |\n|---|---|---|---|---|")
for solver in sys.argv[1:] or ["outer-limits", "solve", "solve --method classic"]:
    for bits in range(64, 513, 64):
        with tempfile.TemporaryDirectory() as scratch:
            words = [*solver.split(), CASE, "-o", f"{scratch}/out", "-c", "", "--json", f"--precision={bits}"]
            start = time.perf_counter()
            done = run(
                ["mpirun", "-n", "2", sys.executable, "-m", "hpcsdp", *words, *FLAGS], capture_output=True
            )
            seconds = time.perf_counter() - start
        facts = {} if done.returncode else json.loads(done.stdout)
        error = abs(float(facts.get("optimal") or facts.get("dualObjective") or "inf") - OPTIMUM)
        if error < 1e-10 and "optimal" in facts["terminateReason"]:
            rounds = f", in {facts['rounds']} rounds" if "rounds" in facts else ""
            print(
                f"| {solver} | {bits} | {facts['iterations']}{rounds} | {seconds:.1f} s | {error:.0e} |",
                flush=True,
            )
            break
    else:
        sys.exit(f"{solver} found no optimum:\n{done.stderr.decode()[-2000:]}")
