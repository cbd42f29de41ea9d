"""The vector routines give the bits of the scalar ones, whatever the instruction set."""

import numpy as np
import pytest
from exact_matrices import graded, random_matrix

from hpcsdp.mp import Matrix, available_kernels, using_kernel


@pytest.mark.parametrize("precision", [64, 128, 448, 512, 1216])
def test_vectors_add_as_single_numbers_do(kernel, rng, precision):
    a = random_matrix(rng, 141, 1, precision, 3, zeros=0.1)
    unrelated = random_matrix(rng, 141, 1, precision, precision + 200, zeros=0.1)
    nearly = a + a.ldexp(-rng.integers(0, precision + 100, (141, 1)))
    powers = Matrix.from_floats(2.0 ** rng.integers(-3, 3, 141), precision)
    for x, y in [(a, unrelated), (a, nearly), (a, a), (powers, unrelated), (powers, powers[::-1])]:
        for operation in (Matrix.__add__, Matrix.__sub__):
            singly = Matrix.vstack([operation(x[i], y[i]) for i in range(141)])
            assert np.array_equal(operation(x, y).data, singly.data)


def test_a_cluster_may_mix_cpus(rng):
    a = graded(rng, random_matrix(rng, 37, 41, 320, 30), 100)
    results = set()
    same = {f"portable-{name}" for name in ("digits", "generic", "wide", "avx2")}
    for name in same & set(available_kernels()):
        with using_kernel(name):
            results.add((a @ a.T).cholesky().inverse_lower().data.tobytes())
    assert len(results) == 1
