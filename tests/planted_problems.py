"""Seeded problems in exact arithmetic whose answer is known by construction.

A block is an object array [r, s, component, power], and component 0 is the constant term.
"""

import random
from dataclasses import dataclass
from fractions import Fraction

import numpy as np
from numpy.polynomial.polynomial import polymul, polyval

from hpcsdp.pmp import Problem

KINDS = ("optimum", "infeasible", "optimum", "unbounded", "optimum", "excluded", "allowed")


@dataclass
class Planted:
    kind: str
    objective: np.ndarray
    blocks: list
    optimum: Fraction | None = None

    def problem(self):
        return Problem(self.objective.tolist(), [block.tolist() for block in self.blocks])

    def outcome(self, result):
        """One of right, wrong and undecided."""
        reason, verdict = result.reason.name, result.verdict and result.verdict.value
        if verdict:
            return "undecided" if verdict == "undecided" else "right" if verdict == self.kind else "wrong"
        found = {"OPTIMAL": "optimum", "INFEASIBLE": "infeasible", "UNBOUNDED": "unbounded"}.get(reason)
        if found == self.kind == "optimum":
            values = (
                Fraction(*map(int, v.as_integer_ratio()))
                for v in (result.primal_objective, result.dual_objective)
            )
            close = all(abs(value - self.optimum) < max(abs(self.optimum), 1) / 10**28 for value in values)
            return "right" if close else "wrong"
        return "undecided" if found is None else "right" if found == self.kind else "wrong"


def integers(rng, *shape):
    return np.array([Fraction(rng.randint(-9, 9)) for _ in range(int(np.prod(shape)))], object).reshape(shape)


def positive(rng, degree):
    """A polynomial of this degree that is positive for x ≥ 0."""
    out = np.array([Fraction(rng.randint(1, 9))], object)
    for _ in range(degree // 2):
        centre, width = Fraction(rng.randint(-8, 24), 4), Fraction(rng.randint(1, 8), 4)
        out = polymul(out, np.array([centre**2 + width**2, -2 * centre, Fraction(1)], object) / 4)
    return polymul(out, np.array([Fraction(rng.randint(1, 9)), Fraction(1)], object)) if degree % 2 else out


def positive_matrix(rng, dim, degree, zeros=()):
    """A diagonal matrix, positive but for the zeros of its first entry."""
    out = np.full((dim, dim, degree + 1), Fraction(0), object)
    factor = np.array([Fraction(1)], object)
    for zero in zeros:
        for _ in range(2 if zero else 1):
            factor = polymul(factor, np.array([-zero, Fraction(1)], object))
    out[0, 0] = polymul(factor, positive(rng, degree + 1 - len(factor)))
    for r in range(1, dim):
        out[r, r] = positive(rng, degree)
    return out


def some_zeros(rng, degree):
    zeros = [Fraction(k, 4) for k in rng.sample(range(1, 24), rng.randint(0, min(2, degree // 2)))]
    return zeros + [Fraction(0)] * (2 * len(zeros) < degree and rng.random() < 0.3)


def planted(seed):
    rng = random.Random(seed)
    kind, size = KINDS[seed % len(KINDS)], rng.randint(1, 6)
    blocks = []
    for _ in range(rng.randint(1, 4)):
        dim, degree = rng.choice((1, 1, 1, 2, 2, 3)), rng.choice((0, 1, 2, 3, 4, 5, 6, 8, 11))
        block = integers(rng, dim, dim, size + 1, degree + 1)
        blocks.append(block + block.transpose(1, 0, 2, 3))
    y, objective = integers(rng, size), integers(rng, size + 1)
    shapes = [(len(block), block.shape[3] - 1) for block in blocks]
    zeros = [some_zeros(rng, degree) for _, degree in shapes]
    if not any(zeros):
        blocks.append(integers(rng, 1, 1, size + 1, 2))
        shapes, zeros = [*shapes, (1, 1)], [*zeros, [Fraction(0)]]
    # A positive measure on the zeros, applied to each component.
    atoms = [(j, zero, rng.randint(1, 5)) for j, found in enumerate(zeros) for zero in found]

    def measured():
        return sum(weight * polyval(zero, blocks[j][0, 0].T) for j, zero, weight in atoms)

    if kind == "unbounded":
        ray = integers(rng, size)
        ray[0] = 1
        for block, shape, found in zip(blocks, shapes, zeros, strict=True):
            gain = positive_matrix(rng, *shape, found if rng.random() < 0.3 else ()) * (rng.random() < 0.85)
            block[:, :, 1] += gain - np.tensordot(block[:, :, 1:], ray, (2, 0))
        objective[1] += rng.randint(1, 5) - objective[1:] @ ray
    if kind in ("infeasible", "allowed"):
        j = atoms[0][0]
        blocks[j][0, 0, :, 0] -= measured() / sum(weight for block, _, weight in atoms if block == j)
        blocks[j][0, 0, 0, 0] -= Fraction(1, 10 ** rng.choice((0, 0, 3, 12)))
    else:
        for block, shape, found in zip(blocks, shapes, zeros, strict=True):
            at_y = positive_matrix(rng, *shape, found if kind == "optimum" else ())
            block[:, :, 0] = at_y - np.tensordot(block[:, :, 1:], y, (2, 0))
    if kind == "optimum":
        objective[1:] = -measured()[1:]
    objective[0] = objective[0] or 1
    objective *= kind not in ("allowed", "excluded")
    optimum = objective[0] + objective[1:] @ y if kind == "optimum" else None
    return _disguised(rng, Planted(kind, objective, blocks, optimum))


def _disguised(rng, plant):
    """The same problem with its rows mixed, rescaled throughout, and now and then padded."""
    reach = rng.choice((0, 0, 3, 20, 100))

    def scales(count):
        return np.array([Fraction(10) ** rng.randint(-reach, reach) for _ in range(count)], object)

    columns = scales(len(plant.objective))
    columns[0] = 1
    plant.objective *= columns
    for j, block in enumerate(plant.blocks):
        dim = len(block)
        mix = (np.triu(integers(rng, dim, dim), 1) + np.eye(dim, dtype=int).astype(object)) * scales(dim)
        if rng.random() < 0.1:
            mix = np.hstack([mix, np.zeros((dim, 1), object)])
        block = np.tensordot(mix, np.tensordot(mix, block, (0, 1)), (0, 1)) * columns[:, None] * scales(1)[0]
        padding = np.zeros((*block.shape[:3], rng.choice((0,) * 8 + (1, 2))), object)
        plant.blocks[j] = np.concatenate([block, padding], axis=3)
    return plant
