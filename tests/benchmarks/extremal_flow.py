"""The CPU time of a flow across the 3d Ising kink, per point, against that of one bisection to 1e-8.

python tests/benchmarks/extremal_flow.py [LAMBDA [POINTS]]
"""

import json
import subprocess
import sys


def run(command, *flags):
    words = [sys.executable, "-m", "hpcsdp", command, "scalar", "--lambda", order, *flags, "--json"]
    return json.loads(subprocess.run(words, check=True, capture_output=True).stdout)


if __name__ == "__main__":
    order, count = (sys.argv[1:] or ["11"])[0], int((sys.argv[2:] or [30])[0])
    flow = run("extremal", "--at", "0.51", "--to", "0.53", "--steps", str(count - 1))
    middle = flow["points"][count // 2]
    alone = run("extremal", "--at", middle["delta_phi"])
    bound = run("bound", "--at", middle["delta_phi"], "--tolerance", "1e-8")
    assert float(bound["allowed"]) <= float(middle["gap"]) <= float(bound["excluded"])
    each, bisection = float(flow["cpuTime"]) / count, float(bound["cpuTime"])
    print(f"bisection: {bisection:.1f} s; extremal at one point: {float(alone['cpuTime']):.1f} s")
    print(f"flow: {each:.2f} s a point, start-up included, or 1/{bisection / each:.0f} of the bisection")
