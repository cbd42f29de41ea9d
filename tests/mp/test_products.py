"""Products against exact integer arithmetic, on every kernel."""

import numpy as np
import pytest
from exact_matrices import assert_within, exact, graded, random_matrix, times

from hpcsdp.errors import SetupError
from hpcsdp.mp import Batch, Matrix, using_kernel

pytestmark = pytest.mark.usefixtures("kernel")


def check(a, b, rows=slice(None), columns=slice(None), **options):
    product = a.product(b, **options)
    left, right = exact(a[rows]), exact(b[:, columns])
    assert product.shape == (a.rows, b.columns)
    scale = times(abs(left), abs(right))
    assert_within(exact(product[rows, columns]), times(left, right), scale, product.precision)
    return product


@pytest.mark.parametrize("precision", [64, 128, 448, 768, 1024, 1088, 4096, 16384])
def test_every_precision(rng, precision):
    check(random_matrix(rng, 5, 7, precision, 3), random_matrix(rng, 7, 9, precision, 3))


def test_sizes_around_the_tiles(rng):
    sizes = [0, 1, 2, 3, 4, 5, 8, 9, 17]
    for m in sizes:
        for n in sizes:
            k = int(rng.choice(sizes + [31, 32, 33]))
            check(random_matrix(rng, m, k, 128, 5), random_matrix(rng, k, n, 128, 5))


@pytest.mark.parametrize("shape", [(257, 5, 4), (4, 5, 257), (3, 3000, 90)])
def test_sizes_past_a_panel(rng, shape):
    m, k, n = shape
    some = slice(None, None, 8) if k > 5 else slice(None)
    check(
        random_matrix(rng, m, k, 64),
        random_matrix(rng, k, n, 64),
        some,
        slice(None, None, -1 if k == 5 else -29),
    )


@pytest.mark.parametrize("depth", [31, 32, 63, 126, 501, 2047, 2048, 4097, 9000, 70000])
@pytest.mark.parametrize("pattern", ["ones", "halves of 48", "halves of 24"])
def test_carries_at_their_limit(depth, pattern):
    """All terms are equal, with every digit as large as it can be."""
    step = {"ones": 1, "halves of 48": 48, "halves of 24": 24}[pattern]
    mantissa = (1 << 192) - 1 - (step > 1) * sum(1 << (192 - bit) for bit in range(step, 192, step))
    for sign in (1, -1):
        a, b = Matrix.zeros(3, depth, 128), Matrix.zeros(depth, 3, 128)
        a[:, :], b[:, :] = mantissa, sign * mantissa
        expected = np.full((3, 3), sign * depth * mantissa**2, object)
        assert_within(exact(a @ b), expected, abs(expected), 128)


@pytest.mark.parametrize("spread", [30, 300, 3000, 40000])
def test_entries_of_all_sizes(rng, spread):
    check(random_matrix(rng, 9, 6, 192, spread, zeros=0.3), random_matrix(rng, 6, 7, 192, spread, zeros=0.3))
    check(
        graded(rng, random_matrix(rng, 9, 6, 192), spread), graded(rng, random_matrix(rng, 6, 7, 192), spread)
    )


def test_triangles_and_zero_lines(rng):
    lower = graded(rng, random_matrix(rng, 19, 19, 256, 4), 200)
    lower.data[np.triu_indices(19, 1)] = 0
    full = random_matrix(rng, 19, 19, 256, 60)
    full[3], full[:, 11] = 0, 0
    for a, b in [
        (lower, lower),
        (lower.T, lower),
        (lower, lower.T),
        (lower, full),
        (full, lower.T),
        (full, full),
    ]:
        check(a, b)
    assert not (Matrix.zeros(19, 19, 256) @ full).data.any()


def test_cancellation(rng):
    a, b = random_matrix(rng, 6, 8, 320, 40), random_matrix(rng, 8, 6, 320, 40)
    check(Matrix.hstack([a, a]), Matrix.vstack([b, b.ldexp(-300) - b]))


def test_short_integers_stay_exact(rng):
    a, b = rng.integers(-1000, 1000, (2, 12, 12))
    assert (exact(Matrix.from_floats(a, 192) @ Matrix.from_floats(b, 192)) == a @ b).all()


def test_symmetric_product_is_mirrored(rng):
    a = graded(rng, random_matrix(rng, 21, 10, 256, 9), 100)
    product = check(a, a.T, symmetric=True)
    assert np.array_equal(product.data, product.T.data)


def test_mixed_precisions(rng):
    a, b = random_matrix(rng, 7, 7, 128, 9), random_matrix(rng, 7, 7, 512, 9)
    assert check(a, b).precision == 512
    assert check(b, b, precision=128).precision == 128


def test_a_batch_gives_the_bits_of_its_blocks(rng):
    blocks = [random_matrix(rng, size, size, 192, 20) for size in (0, 1, 13, 2, 6)]
    batch = Batch.of(blocks, 192)
    for block, product in zip(blocks, batch @ batch.T, strict=True):
        assert np.array_equal(product.data, (block @ block.T).data)


def test_random_shapes(rng):
    for _ in range(25):
        m, k, n = rng.integers(1, 14, 3)
        precision, spread, zeros = (
            64 * int(rng.integers(1, 20)),
            int(4 ** rng.uniform(0, 5)),
            rng.random() ** 3,
        )
        a, b = (random_matrix(rng, *shape, precision, spread, zeros) for shape in ((k, m), (k, n)))
        check(graded(rng, a, 500).T, graded(rng, b, 500))


def test_refusals():
    with pytest.raises(ValueError, match="do not match"):
        Matrix.zeros(2, 3, 64) @ Matrix.zeros(2, 3, 64)
    with pytest.raises(SetupError, match="choose from: .*portable"), using_kernel("abacus"):
        pass


@pytest.mark.parametrize("spread", [2, 200, 40000])
def test_matrices_times_vectors(rng, spread):
    for rows, depth, precision in [(4, 2, 64), (9, 19, 448), (131, 3, 128), (5, 131, 192), (6, 3, 9024)]:
        a = random_matrix(rng, rows, depth, precision, spread, zeros=0.2)
        v = random_matrix(rng, depth, 1, precision, spread, zeros=0.2)
        assert np.array_equal(check(a, v).data, check(v.T, a.T).T.data)


@pytest.mark.parametrize("depth", [19, 21, 1000, 24000, 26000])
def test_carries_in_vector_products(depth):
    mantissa = sum(1 << bit for bit in range(192) if (191 - bit) % 47 != 46)
    for sign in (1, -1):
        a, v = Matrix.zeros(4, depth, 128), Matrix.zeros(depth, 1, 128)
        a[:, :], v[:, :] = mantissa, sign * mantissa
        expected = np.full((4, 1), sign * depth * mantissa**2, object)
        assert_within(exact(a @ v), expected, abs(expected), 128)


def test_sums_of_products_along_rows(rng):
    a, b = (random_matrix(rng, 11, 23, 320, 500, zeros=0.2) for _ in range(2))
    sums, terms = Matrix.zeros(11, 1, 320), exact(a) * exact(b)
    sums.accumulate(a, b)
    assert_within(exact(sums), terms.sum(axis=1)[:, None], abs(terms).sum(axis=1)[:, None], 320)
