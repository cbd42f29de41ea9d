"""`hpcsdp plan` against measured solves of ising3d-mixed-L19, and its prediction for the Λ = 43 shape.

    HPCSDP_CASES=... python tests/benchmarks/plan_accuracy.py [--ranks 1,2] [--methods adaptive,classic]

Times need an idle machine with a core for each rank. Memory does not.
"""

import argparse
import json
import os
import re
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

from stopwatch import timed

HPCSDP = [sys.executable, "-m", "hpcsdp"]
MPIRUN = shutil.which("mpirun", path=os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]]))
SHAPE = Path(__file__).parents[2] / "hpcsdp/examples/ising_43_shape.yaml"
FLAGS = {
    "adaptive": ["--maxIterations=8"],
    "classic": ["--maxIterations=8", "--method=classic", "--precision=448"],
}


def predictions(*flags):
    printed = subprocess.run([*HPCSDP, "plan", "--json", *map(str, flags)], capture_output=True, check=True)
    return {row["ranks"]: row for row in json.loads(printed.stdout)["predictions"]}


def profile_row(output, name):
    return [float(word) for word in re.search(rf"^{name} \(MiB\)(.*)", output, re.MULTILINE)[1].split()]


def compare(problem, method, counts):
    plan = predictions(problem, *FLAGS[method], "--ranks", ",".join(map(str, counts)))
    for ranks in counts:
        launcher = [MPIRUN, "-n", ranks] if ranks > 1 else []
        with tempfile.TemporaryDirectory() as folder:
            command = [*launcher, *HPCSDP, "solve", problem, *FLAGS[method], "-o", folder, "--profile"]
            run = timed(command, range(os.cpu_count()))
        peaks, idle = profile_row(run.output, "peak memory"), profile_row(run.output, "of which idle")
        seconds, size = plan[ranks]["secondsPerIteration"], plan[ranks]["bytesPerRank"] / 2**20
        print(
            f"{method}, {ranks} rank(s): {run.per_iteration:.2f} s an iteration, "
            f"plan {seconds:.2f} ({seconds / run.per_iteration - 1:+.0%}); "
            f"{max(peaks):.0f} MiB, plan {size:.0f} ({size / max(peaks) - 1:+.0%}); "
            f"above idle {[round(peak - base) for peak, base in zip(peaks, idle, strict=True)]}",
            flush=True,
        )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--ranks", default="1,2")
    parser.add_argument("--methods", default="adaptive,classic")
    parser.add_argument("--no-large", action="store_true", help="leave out the Λ = 43 shape")
    arguments = parser.parse_args()
    problem = Path(os.environ["HPCSDP_CASES"], "bootstrap/ising3d-mixed-L19.xml.xz")
    for method in arguments.methods.split(","):
        compare(problem, method, [int(word) for word in arguments.ranks.split(",")])
        if not arguments.no_large:
            row = predictions("--config", SHAPE, "--method", method, "--ranks=64")[64]
            print(
                f"{method}, Λ = 43 on 64 ranks, predicted: {row['secondsPerIteration']:.1f} s an iteration, "
                f"efficiency {row['efficiency']:.0%}, {row['bytesPerRank'] / 2**30:.1f} GiB a rank",
                flush=True,
            )


if __name__ == "__main__":
    main()
