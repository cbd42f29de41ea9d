"""The quadratic model f + g·d + dᵀ·H·d/2 around a point of the unit cube: its minimum and its tips."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from hpcsdp.navigator.samples import Floats, Sample

# Doubles resolve the eigenvalues of H down to this fraction of the largest.
_FLATTEST = 1e-14
# The first step goes at most this far.
FIRST_STEP = 0.2


def positive(hessian: Floats, least: float = 0.0) -> Floats:
    """The matrix with the absolute values of its eigenvalues, none of them below `least`."""
    values, vectors = np.linalg.eigh((hessian + hessian.T) / 2)
    floor = max(least, _FLATTEST * np.abs(values).max(), 1e-300)
    return (vectors * np.maximum(np.abs(values), floor)) @ vectors.T


def first_hessian(sample: Sample, tolerance: float) -> Floats:
    """Curvature enough that the first step stays in sight of the start.

    Without a true Hessian, that of a round bowl whose bottom is as far from 0 as the start is. Next to an
    edge that bowl is tiny, and must not be so tiny that its first step passes for convergence.
    """
    slope = float(np.linalg.norm(sample.gradient))
    if sample.hessian is not None:
        return positive(sample.hessian, slope / FIRST_STEP)
    reach = min(max(2 * abs(sample.value) / slope, 1e-4, 100 * tolerance), FIRST_STEP) if slope else 0
    return np.eye(len(sample.point)) * (slope / reach if slope else max(abs(sample.value), 1e-300))


def updated(hessian: Floats, old: Sample, new: Sample) -> Floats:
    """The BFGS update. Where the function is concave, it only lowers the curvature along the step."""
    step, turn = new.point - old.point, new.gradient - old.gradient
    expected = hessian @ step
    if not (stiffness := step @ expected) > 0:
        return hessian
    if step @ turn <= 1e-6 * stiffness:
        turn = 0.2 * expected
    return positive(hessian + np.outer(turn, turn) / (step @ turn) - np.outer(expected, expected) / stiffness)


@dataclass(frozen=True)
class Quadratic:
    """Steps end inside the cube, and go at most `reach` along each axis."""

    centre: Sample
    hessian: Floats
    reach: Floats | float = 1.0

    def change(self, step: Floats) -> float:
        return float(step @ (self.centre.gradient + self.hessian @ step / 2))

    def lowest(self, pull: Floats | float = 0.0) -> Floats:
        """The step that minimises the model less pull·d, by the active-set method."""
        H, g, point = self.hessian, self.centre.gradient - pull, self.centre.point
        low, high = np.maximum(-point, -self.reach), np.minimum(1 - point, self.reach)
        step, free = np.zeros(len(g)), np.ones(len(g), bool)
        for _ in range(10 * len(g) + 10):
            move = np.zeros(len(g))
            move[free] = -np.linalg.solve(H[np.ix_(free, free)], (g + H @ step)[free])
            room = room_along(step, move, low, high)
            if room.min() < 1:
                wall = room.argmin()
                step += room[wall] * move
                step[wall], free[wall] = (high if move[wall] > 0 else low)[wall], False
                continue
            step += move
            inward = np.where(free, 0, (g + H @ step) * np.where(step >= high, 1, -1))
            if inward.max() <= 0:
                break
            free[inward.argmax()] = True
        return step

    def tip(self, direction: Floats, margin: float = 0.0) -> tuple[Floats, float]:
        """The step d to the farthest point in a direction e where the model is 0, and the λ that gives it.

        Away from the walls, d = H⁻¹(λe − g) with λ² = (gᵀH⁻¹g − 2f)/eᵀH⁻¹e. With a margin the step ends about
        that far short of the tip. If the model is positive everywhere, λ = 0.
        """

        def excess(pull: float) -> float:
            return self.centre.value + self.change(self.lowest(pull * direction)) + pull * margin

        if excess(0) >= 0:
            return self.lowest(), 0.0
        downhill, along = np.linalg.solve(self.hessian, np.stack([-self.centre.gradient, direction], 1)).T
        depth, width = -downhill @ self.centre.gradient - 2 * self.centre.value, along @ direction
        pull = depth / (margin + math.sqrt(margin**2 + depth * width)) if depth > 0 else 0.0
        step = downhill + pull * along
        if pull and room_along(self.centre.point, step).min() > 1 and (np.abs(step) <= self.reach).all():
            return step, pull
        # Past this pull the model cannot hold any parameter off the wall that the direction points to.
        steepest = (np.abs(self.centre.gradient) + np.abs(self.hessian).sum(axis=1)).max()
        high = 2 * steepest / np.abs(direction[direction != 0]).min()
        low = high * 1e-40
        for _ in range(50):
            middle = math.sqrt(low) * math.sqrt(high)
            low, high = (middle, high) if excess(middle) < 0 else (low, middle)
        return self.lowest(low * direction), low


def room_along(point: Floats, move: Floats, low: Floats | float = 0.0, high: Floats | float = 1.0) -> Floats:
    """For each axis, the multiple of a move that reaches a wall."""
    distance = np.where(move > 0, high - point, low - point)
    with np.errstate(over="ignore"):
        return np.divide(distance, move, out=np.full(len(move), np.inf), where=move != 0)
