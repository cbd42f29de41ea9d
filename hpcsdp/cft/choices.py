"""The poles and spins to start from, and those to add where a check fails."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace

import numpy as np

from hpcsdp.cft.blocks.large_spin import FIXED_RATIO
from hpcsdp.cft.blocks.reference import is_low
from hpcsdp.cft.crossing.crossing import Crossing
from hpcsdp.cft.crossing.interpolated import level_for
from hpcsdp.cft.crossing.omitted import Failure
from hpcsdp.cft.crossing.resolution import Resolution
from hpcsdp.cft.model.model import Model

# Functionals were seen to fail at omitted spins up to about 1.6·Λ, so all of those are kept. Pairs follow, in
# steps that start at this ratio and grow by that one, up to a multiple of Λ where the limit takes over.
_DENSE, _FIRST_STEP, _STEP_GROWTH, _LAST_PAIR = 1.6, 1.3, 1.1, 6
# To allow a point, all spins to Λ + 1 and pairs at these multiples of Λ are enough as a rule.
_SPARSE_PAIRS = 1.5, 2.5
# Interpolation gains about a digit with each pole, after these digits that the far nodes give.
_FREE_DIGITS = 5
# From a run of failing spins, so many are added: the others follow.
_ADDED_PER_RUN = 3


def first_resolution(crossing: Crossing, accuracy: float | None, presolves: bool) -> Resolution:
    """For a verdict, or for an optimum that is wanted to an `accuracy`. What the user fixed stays.

    Components that must vanish are left 0 in every vector, if the solver `presolves` and so can drop them.
    """
    cut, model = crossing.truncation, crossing.model
    wanted = cut.spins if cut.fixed_spins else sorted({*_thin_spins(cut.derivatives), *model.marked_spins})
    if model.family:
        wanted = [spin for spin in model.family.spins if spin in cut.spins or not cut.fixed_spins]
    spins = {sector.name: tuple(filter(sector.has_spin, wanted)) for sector in model.sectors}
    resolution = Resolution(spins)
    if not cut.fixed_spins:
        # Nothing is known of how a user's own blocks grow.
        may_drop = presolves and not model.blocks
        highest = cut.derivatives - 1 if may_drop and top_order_vanishes(model, cut.derivatives) else None
        resolution = Resolution(spins, None, frozenset((name, FIXED_RATIO) for name in spins), 0, highest)
    if cut.fixed_poles:
        return resolution
    low = max(
        2 + cut.derivatives // 5,
        0 if accuracy is None else round(-math.log10(accuracy)) - _FREE_DIGITS,
    )
    counts = {spin: low if is_low(cut.derivatives, spin) else max(2, low // 2) for spin in wanted}
    # The scalars have all three families of poles near.
    poles = {name: {spin: counts[spin] + 2 * (spin == 0) for spin in own} for name, own in spins.items()}
    return _with_poles(resolution, poles, cut.derivatives)


def sparse(resolution: Resolution, crossing: Crossing) -> Resolution:
    """With a third fewer spins, which a verdict tries first: more spins can only allow more."""
    cut, model = crossing.truncation, crossing.model
    if cut.fixed_spins or model.family:
        return resolution
    pairs = [int(ratio * cut.derivatives) + step for ratio in _SPARSE_PAIRS for step in (0, 1)]
    usual, wanted = _thin_spins(cut.derivatives), {*range(cut.derivatives + 2), *model.marked_spins}
    # Those of the usual spins that are nearest, in each parity.
    wanted |= {min((s for s in usual if s % 2 == spin % 2), key=lambda s: abs(s - spin)) for spin in pairs}
    spins = {name: tuple(filter(wanted.__contains__, own)) for name, own in resolution.spins.items()}
    poles = resolution.poles and {
        name: {spin: resolution.poles[name][spin] for spin in own} for name, own in spins.items()
    }
    return replace(resolution, spins=spins, poles=poles)


def missing_spins(crossing: Crossing) -> dict[str, list[int]]:
    """By sector, the spins that a functional needs as a rule, and that a `sparse` start has left out."""
    cut, resolution = crossing.truncation, crossing.resolution
    if resolution is None or cut.fixed_spins or crossing.model.family:
        return {}
    # A functional from a lower Λ needs only the spins of that one.
    usual = _thin_spins(resolution.lower_order(cut.derivatives) or cut.derivatives)
    return {
        name: [spin for spin in usual if vectors.sector.has_spin(spin) and spin not in vectors.spins]
        for name, vectors in crossing.sectors.items()
    }


def _thin_spins(derivatives: int) -> list[int]:
    spins = list(range(int(_DENSE * derivatives) + 2))
    step = _FIRST_STEP
    while spins[-1] < _LAST_PAIR * derivatives:
        rung = max(spins[-1] + 3, round(spins[-1] * step))
        spins += [rung - 1, rung]
        step *= _STEP_GROWTH
    return spins


def with_spins(
    resolution: Resolution, failed: Sequence[Failure], tested: Sequence[int], derivatives: int
) -> Resolution:
    """With the limits that `failed`, and some spins of each run of `tested` ones that did."""
    spins = {}
    for name in resolution.spins:
        bad, added = {f.spin for f in failed if f.sector == name and not f.limit}, set()
        for parity in (0, 1):
            alike = (spin for spin in tested if spin % 2 == parity)
            for run in (list(run) for fails, run in itertools.groupby(alike, bad.__contains__) if fails):
                added |= {run[len(run) * (2 * i + 1) // (2 * _ADDED_PER_RUN)] for i in range(_ADDED_PER_RUN)}
        spins[name] = added
    return joined(resolution, spins, {(f.sector, f.limit) for f in failed if f.limit}, derivatives)


def joined(
    resolution: Resolution,
    more: Mapping[str, Iterable[int]],
    more_limits: Iterable[tuple[str, str]],
    derivatives: int,
) -> Resolution:
    """With `more` spins in each sector, and `more_limits`. A new spin has the poles of the nearest one."""
    spins = {name: tuple(sorted({*own, *more[name]})) for name, own in resolution.spins.items()}
    limits = resolution.limits.union(more_limits)
    if (known := resolution.poles) is None:
        return replace(resolution, spins=spins, limits=limits)
    poles = {
        name: {spin: known[name][min(known[name], key=lambda other: abs(other - spin))] for spin in own}
        for name, own in spins.items()
    }
    return _with_poles(replace(resolution, spins=spins, limits=limits), poles, derivatives)


def with_more_poles(
    resolution: Resolution, more: Mapping[tuple[str, int], int], derivatives: int
) -> Resolution:
    """With so many `more` poles in some channels, by sector and spin."""
    assert resolution.poles is not None
    poles = {
        name: {spin: count + more.get((name, spin), 0) for spin, count in counts.items()}
        for name, counts in resolution.poles.items()
    }
    return _with_poles(resolution, poles, derivatives)


def _with_poles(
    resolution: Resolution, poles: Mapping[str, Mapping[int, int]], derivatives: int
) -> Resolution:
    levels = (level_for(derivatives, *item) for counts in poles.values() for item in counts.items())
    return replace(resolution, poles=poles, level=max([resolution.level, *levels]))


def top_order_vanishes(model: Model, derivatives: int) -> bool:
    """Whether positivity at infinite spin forces every component of order Λ to 0, as it does for even Λ.

    Those components make a number p_e for each equation and each Δ/ℓ, and the limit asks for Σ p_e·M_e ⪰ 0,
    with the constant matrices M_e that multiply F in each sector. That forces p = 0 if the M_e are
    independent and some W ≻ 0 is orthogonal to them all. Then log det(I + Σ p_e·M_e) has a maximum, which
    shows in a Newton decrement below 1.
    """
    sign = "-" if derivatives % 2 else "+"
    equations = [index for index, own in enumerate(model.signs) if own == sign]
    if derivatives < 2 or not equations:
        return derivatives > 1
    blocks = []
    for sector, parity in itertools.product(model.sectors, (0, 1)):
        matrices = np.zeros((len(model.signs), sector.size, sector.size))
        for equation, (r, s), term in sector.terms():
            matrices[equation, r, s] += float(term.factor) * (-1) ** (parity * term.alternating)
            matrices[equation, s, r] = matrices[equation, r, s]
        blocks += [matrices[equations]] * sector.has_spin(parity)
    p = np.zeros(len(equations))
    for _ in range(30):
        scaled = [np.linalg.solve(np.eye(m.shape[1]) + np.tensordot(p, m, 1), m) for m in blocks]
        slope = sum(np.einsum("ess->e", m) for m in scaled)
        curvature = sum(np.einsum("ers,fsr->ef", m, m) for m in scaled)
        if np.linalg.cond(curvature) > 1e12:
            break
        step = np.linalg.solve(curvature, slope)
        if (decrement := math.sqrt(abs(step @ slope))) < 0.5:
            return True
        p += step / (1 + decrement)
    return False
