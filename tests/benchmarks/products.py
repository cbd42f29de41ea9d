"""Times an n×n product beside python-flint's arb_mat and a loop over GMP's mpf_t, on one core.

    python tests/benchmarks/products.py

The GMP column needs a C++ compiler and GMP's headers (on Debian, libgmp-dev). Packing counts in all columns.
"""

import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

from hpcsdp.mp import Matrix, kernel_name, one_blas_thread


def random_square(size, bits, seed):
    rng = np.random.default_rng(seed)
    matrix = Matrix.from_floats(rng.uniform(-1, 1, (size, size)), bits)
    matrix.data[..., :-2] = rng.integers(0, 2**64, matrix.data[..., :-2].shape, np.uint64)
    return matrix


def best_seconds(work):
    times = []
    while sum(times) < 0.5 or len(times) < 2:
        start = time.perf_counter()
        work()
        times.append(time.perf_counter() - start)
    return min(times)


def ours(size, bits):
    """Nanoseconds for a multiply-add."""
    a, b = random_square(size, bits, 1), random_square(size, bits, 2)
    with one_blas_thread():
        return best_seconds(lambda: a @ b) * 1e9 / size**3


def flint(size, bits):
    import flint

    flint.ctx.prec, flint.ctx.threads = bits, 1
    a, b = (
        flint.arb_mat(size, size, [flint.arb(x).mid() for x in random_square(size, bits, seed).strings()])
        for seed in (1, 2)
    )
    return best_seconds(lambda: a * b) * 1e9 / size**3


def main():
    with tempfile.TemporaryDirectory() as scratch:
        program, source = Path(scratch, "gmp_product"), Path(__file__).with_name("gmp_product.cpp")
        if subprocess.run(["c++", "-O2", source, "-lgmp", "-o", program]).returncode:
            sys.exit("could not build the GMP loop; on Debian, apt-get install libgmp-dev")
        print(f"Nanoseconds for a multiply-add, best of several runs, kernel {kernel_name()}\n")
        print("| Bits | n | GMP | arb_mat | hpcsdp | GMP / hpcsdp | arb_mat / hpcsdp |\n" + "|---" * 7 + "|")
        for bits in (448, 768, 1024):
            for size in (24, 56, 160):
                gmp = float(subprocess.check_output([program, str(bits), str(size)])) * 1e9 / size**3
                arb, own = flint(size, bits), ours(size, bits)
                cells = f"{gmp:.0f} | {arb:.0f} | {own:.1f} | {gmp / own:.0f} | {arb / own:.1f}"
                print(f"| {bits} | {size} | {cells} |", flush=True)


if __name__ == "__main__":
    main()
