"""What the bootstrap layer costs beside the solver, on ising3d at the default truncations.

[mpirun -n 2] python tests/benchmarks/bootstrap_costs.py check 11    a new point's problem, and a cold solve
[mpirun -n 2] python tests/benchmarks/bootstrap_costs.py search 11   the share of iterations in a search
[mpirun -n 2] python tests/benchmarks/bootstrap_costs.py step 43     a problem, and one iteration
"""

import argparse
import resource
import time
from contextlib import contextmanager

import hpcsdp
from hpcsdp.cft import Crossing, Truncation, ising3d
from hpcsdp.mp import one_blas_thread
from hpcsdp.parallel import world
from hpcsdp.solver import Settings, Solver

ALLOWED = ("0.518149", "1.412625")
EXCLUDED = {11: ("0.518", "1.35"), 19: ("0.5181", "1.40")}
COMM = world()


def say(text):
    if COMM.is_root:
        print(text, flush=True)


@contextmanager
def stage(name):
    """Yields a list, which gets the CPU seconds of all ranks together."""
    wall, cpu, spent = time.monotonic(), time.process_time(), []
    with one_blas_thread():
        yield spent
    spent.append(sum(COMM.allgather(time.process_time() - cpu)))
    peak = sum(COMM.allgather(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss)) / 2**10
    say(f"{name}: {time.monotonic() - wall:.1f} s, {spent[0]:.1f} s of CPU, peak {peak:.0f} MiB on all ranks")


def built(point, cut):
    return Crossing(ising3d(), point, cut).problem().sdp(cut.precision, COMM)


def check(cut, options):
    with stage("the first problem"):
        first = built(ALLOWED, cut)
    with stage("the problem at a new point") as building:
        second = built(EXCLUDED.get(cut.derivatives, EXCLUDED[11]), cut)
    settings = Settings(precision=cut.precision)
    for name, sdp in [("excluded", second), *[("allowed", first)] * options.both]:
        with stage(f"a cold solve at the {name} point") as solving:
            result = Solver(sdp, settings).run()
        say(f"  {result.verdict} after {result.iterations} iterations, {sdp.variables + 1} components")
        say(f"  a new problem takes {building[0] / solving[0]:.1%} of that")


def search(cut, options):
    def show(call):
        say(f"{[float(value) for value in call.point]}: {float(call.value):+.9f} after {call.iterations}")

    began = time.monotonic()
    with stage("the search"):
        navigator = hpcsdp.Navigator(ising3d(), cut)
        found = navigator.minimize(options.start.split(","), max_calls=options.calls, callback=show)
    share = sum(call.solver_seconds for call in found.calls) / (time.monotonic() - began)
    say(f"{found.reason} at {[float(value) for value in found.point]}: {float(found.value):.9f}")
    say(f"iterations by call: {[call.iterations for call in found.calls]}; they took {share:.0%} of the time")


def step(cut, options):
    with stage("the problem"):
        sdp = built(ALLOWED, cut)
    say(f"  {len(sdp.shapes)} blocks, P = {sum(s.constraints for s in sdp.shapes)}, N = {sdp.variables}")
    with stage("presolve and the starting point"):
        solver = Solver(sdp, Settings(precision=cut.precision, method=options.method))
    with stage("one iteration"):
        report = solver.step()
    say(f"  steps {float(report.primal_step):.3f} and {float(report.dual_step):.3f}")


if __name__ == "__main__":
    parts = {"check": check, "search": search, "step": step}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("part", choices=parts)
    parser.add_argument("derivatives", type=int, metavar="LAMBDA")
    parser.add_argument("--both", action="store_true", help="check: solve at the allowed point too")
    parser.add_argument("--start", default="0.518,1.35", help="search: where to begin")
    parser.add_argument("--calls", type=int, default=200, help="search: stop after so many")
    parser.add_argument("--method", default="adaptive", help="step: adaptive or classic")
    options = parser.parse_args()
    parts[options.part](Truncation.of(options.derivatives), options)
