"""Sums that must not depend on how their terms are grouped."""

import numpy as np
import pytest
from exact_matrices import assert_within, exact, random_matrix

from hpcsdp.mp.exact import GramTile, column_exponents, from_integer_sums, integer_sums


def test_column_sums(rng):
    terms = random_matrix(rng, 40, 5, 192, 150, zeros=0.2)
    terms[:, 2] = 0
    exponents = column_exponents(terms, 5)
    digits = integer_sums(terms, exponents)
    assert np.array_equal(digits, integer_sums(terms[17:], exponents) + integer_sums(terms[:17], exponents))
    values = exact(terms)
    assert_within(
        exact(from_integer_sums(digits, exponents))[:, 0], values.sum(axis=0), abs(values).max(axis=0), 245
    )


@pytest.mark.parametrize(("height", "precision"), [(0, 64), (1, 64), (130, 448), (700, 128), (9, 8192)])
@pytest.mark.parametrize("columns", [slice(2, 7), slice(0, 2)])
def test_gram_tiles(rng, height, precision, columns):
    W = random_matrix(rng, height, 7, precision, 20).ldexp(rng.integers(-900, 900, 7))
    W[:, 3] = 0
    tile = GramTile(slice(2, 7), columns, column_exponents(W, 7), height, precision)
    whole = tile.value(tile.residues(W))
    in_parts = tile.value(sum(tile.residues(W[start::3]) for start in range(3)))
    assert np.array_equal(whole.data, in_parts.data)
    values = exact(W)
    sizes = abs(values).max(axis=0, initial=0)
    assert_within(
        exact(whole),
        values[:, 2:7].T.dot(values[:, columns]),
        np.outer(sizes[2:7], sizes[columns]),
        precision + 12,
    )
