"""A Gram matrix of several tiles, its factor and a solve with it, against one process and exact integers."""

SCRIPT = """
import numpy as np
from hpcsdp.mp import Batch, Matrix
from hpcsdp.parallel import Comm, factor, world
from hpcsdp.parallel.sums import gram

size, generator = 650, np.random.default_rng(1)
W = generator.integers(-9, 10, (40, size))
x, Q = generator.integers(-9, 10, (size, 1)), W.T @ W
matrix = lambda integers: Matrix.from_floats(integers.astype(float), 128)

def solved(comm):
    mine = matrix(W[comm.rank :: 3] if comm.rank < 3 else W[:0]) if comm.size > 1 else matrix(W)
    G = gram([Batch.of([mine], 128)], size, len(W), 128, comm)
    if comm.is_root:
        assert np.abs((G - matrix(Q)).floats()).max() < 1e-30
        G = G + Matrix.identity(size, 128)
    return factor.cholesky(G, size, comm).solve(matrix(Q @ x + x))

found = solved(world())
assert (found - matrix(x)).max_abs() < 1e-28
assert not world().is_root or np.array_equal(found.data, solved(Comm()).data)
"""


def test_six_tiles_on_four_ranks_of_which_one_has_no_rows(mpirun):
    mpirun(4, "-c", SCRIPT)
