"""Times an iteration of the classic method on generated Ising problems, against its count of operations.

    python tests/benchmarks/scaling.py [LAMBDA ...] [--phases] [--plot FILE]

Each Λ runs in a process of its own, at the default truncation and precision. The second iteration is timed,
since the matrices of the first are diagonal. The best rate is that of a 256×256 product at those bits.
"""

import argparse
import multiprocessing
import time
from collections import Counter
from concurrent.futures import ProcessPoolExecutor

from products import ours

from hpcsdp.cft import Crossing, Truncation, ising3d
from hpcsdp.mp import one_blas_thread
from hpcsdp.parallel.comm import Comm
from hpcsdp.parallel.memory import keep_freed_memory, peak_memory
from hpcsdp.solver import Settings, Solver


def multiply_adds(shapes, n):
    """By phase, with symmetry and triangles used. Step lengths and reports, at fewer bits, count as 0."""
    counts = Counter({"factoring Q": n**3 / 6})
    for shape in shapes:
        p, k, pairs = shape.constraints, shape.points, shape.dim * (shape.dim + 1) // 2
        cubes = sum(size**3 for size in shape.matrix_sizes)
        on_bases = pairs * k * sum(height**2 for height in shape.basis_sizes)
        counts["Cholesky of X and Y"] += 5 / 6 * cubes
        counts["Schur complement"] += on_bases + shape.dim**2 * k**3 + 2 * p**2
        counts["Cholesky of S"] += p**3 / 3
        counts["L⁻¹B"] += p**2 * n / 2
        counts["Q"] += p * n**2 / 2
        counts["directions"] += 7 * cubes + 3 * on_bases + 4 * p**2 + 4 * p * n
        counts["residues"] += 1.5 * on_bases + 2 * p * n
    return counts


def measure(derivatives):
    keep_freed_memory()
    idle, cut = peak_memory(), Truncation.of(derivatives)
    with one_blas_thread():
        sdp = Crossing(ising3d(), ("0.518149", "1.412625"), cut).problem().sdp(cut.precision, Comm())
    solver = Solver(sdp, Settings(method="classic", precision=cut.precision))
    solver.step()
    solver.program.phases.working.clear()
    start = time.perf_counter()
    solver.step()
    seconds, memory = time.perf_counter() - start, peak_memory() - idle
    squares = [
        s.constraints * (sdp.variables + s.constraints) + sum(n * n for n in s.matrix_sizes)
        for s in sdp.shapes
    ]
    return {
        "lambda": derivatives,
        "bits": cut.precision,
        "N": sdp.variables,
        "P": sum(shape.constraints for shape in sdp.shapes),
        "counts": multiply_adds(sdp.shapes, sdp.variables),
        "phases": dict(solver.program.phases.working),
        "seconds": seconds,
        "memory": memory,
        "data": sum(squares) * 8 * sdp.b.words,  # B, the Schur blocks and X, once each
        "rate": ours(256, cut.precision) * 1e-9,
    }


def plot(rows, path):
    from matplotlib.figure import Figure

    figure = Figure((8, 3.2), layout="constrained")
    left, right = figure.subplots(1, 2)
    orders = [row["lambda"] for row in rows]
    left.semilogy(orders, [row["seconds"] for row in rows], "o-", label="measured")
    ideal = [row["counts"].total() * row["rate"] for row in rows]
    left.semilogy(orders, ideal, "s--", label="operations × best rate")
    right.semilogy(orders, [row["memory"] / 2**20 for row in rows], "o-", label="measured")
    right.semilogy(orders, [row["data"] / 2**20 for row in rows], "s--", label="B, S and X once")
    for axes, unit in ((left, "seconds for an iteration"), (right, "MiB")):
        axes.set(xlabel="Λ", ylabel=unit, xticks=orders)
        axes.legend(frameon=False)
    figure.savefig(path, dpi=110)


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("orders", nargs="*", type=int, default=[11, 19, 27, 35], metavar="LAMBDA")
    parser.add_argument("--phases", action="store_true", help="add each phase's time and share")
    parser.add_argument("--plot", metavar="FILE")
    options, rows = parser.parse_args(), []
    print("| Λ | Bits | N | P | Multiply-adds | Seconds | Best rate, ns | Share | MiB | MiB / data |")
    print("|---" * 10 + "|")
    for order in options.orders:
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
            rows.append(row := pool.submit(measure, order).result())
        count, rate, seconds = row["counts"].total(), row["rate"], row["seconds"]
        cells = [
            order,
            row["bits"],
            row["N"],
            row["P"],
            f"{count:.2g}",
            f"{seconds:.3g}",
            f"{rate * 1e9:.1f}",
        ]
        cells += [f"{count * rate / seconds:.0%}", row["memory"] >> 20, f"{row['memory'] / row['data']:.1f}"]
        print(f"| {' | '.join(map(str, cells))} |", flush=True)
    if options.phases:
        print(
            f"\n| Phase | {' | '.join(f'Λ = {order}' for order in options.orders)} |\n|---"
            + "|---" * len(rows)
            + "|"
        )
        for phase in rows[0]["phases"]:
            times = [(row["phases"][phase], row["counts"][phase] * row["rate"]) for row in rows]
            print(f"| {phase} | {' | '.join(f'{t:.3g} s, {best / t:.0%}' for t, best in times)} |")
    if options.plot:
        plot(rows, options.plot)


if __name__ == "__main__":
    main()
