"""Following the boundary of the allowed region, as seen in the plane of two parameters.

The other parameters are kept where N is lowest, so the curve is the outline of the projection. Each step goes
to where the quadratic model's zero set leaves an ellipse around the point. The ellipse is as large as the
iterate can follow, which makes steps long where the boundary is straight, and short at tips and kinks.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from hpcsdp.navigator.samples import Floats, Steering, Survey
from hpcsdp.navigator.steering import REPAIRED, Trust, convex, definite, travel

# No step is longer than this in the unit cube.
_LONGEST = 0.1
# A point counts if N there is within so many times the accuracy of 0. Its distance is then corrected for.
_NEAR = 6
# The estimate of a value's error is about three times the true one. It is steered to so many times the
# accuracy, and a point counts up to that many.
_AIM, _MOST_ERROR = 1.2, 2.2
# μ falls by no more than this factor in a step.
_FALL = 0.3
# The error can be small by chance, so it is remembered, with this factor for each step, and is at least so
# many times μ.
_MEMORY, _LEAST_ROUGHNESS = 0.5, 120
# The slope of N, times the distance from the middle, counts as at least this share of the depth.
_LEAST_SLOPE = 0.2
# However steep N is, its error stays below this share of how deep the island is nearby, or so many tolerances
# of the whole depth. Otherwise a step could land on the gentle floor behind the steep side.
_FLOOR_SHARE, _STEEPEST = 0.4, 2
_ANGLES = np.linspace(0, 2 * math.pi, 720, endpoint=False)
_ON_WALL = 1e-9


@dataclass(frozen=True)
class Stretch:
    """Points of the boundary in order, and how they `ended`: "goal", "wall", or "" if there is more."""

    points: list[Floats]
    ended: str
    here: Survey


class PlaneModel:
    """The quadratic model in the `pair` of axes, with the others at their minimum.

    A step v in the pair is the step `settle` + `lift`·v in all axes. Steps have v·`ellipse`·v ≤ 1.
    """

    def __init__(self, here: Survey, pair: list[int], radius: float, accuracy: float) -> None:
        size, H, g, metric = len(here.point), here.hessian, here.gradient, definite(here.metric)
        pinned = np.where(g > 0, here.point < _ON_WALL, here.point > 1 - _ON_WALL)
        hidden = [axis for axis in range(size) if axis not in pair and not pinned[axis]]
        self.settle, self.lift = np.zeros(size), np.eye(size)[:, pair]
        if hidden:
            own = np.ix_(hidden, hidden)
            stiff = convex(H[own], metric[own], here.mu)
            self.lift[hidden] = -np.linalg.solve(stiff, H[np.ix_(hidden, pair)])
            self.settle[hidden] = -np.linalg.solve(stiff, g[hidden])
        self.shortfall = float(-g @ self.settle / 2)  # what the other parameters could still gain
        self.settle *= min(1, 0.7 * radius / max(math.sqrt(self.settle @ metric @ self.settle), 1e-300))
        self.value = float(here.value + self.settle @ (g + H @ self.settle / 2))
        self.gradient, self.hessian = (g + H @ self.settle) @ self.lift, self.lift.T @ H @ self.lift
        plane = self.lift.T @ metric @ self.lift
        # A chord's sagitta in N is an eighth of its second difference.
        bending = convex(self.hessian, plane, here.mu) / (4 * accuracy)
        self.ellipse = plane / radius**2 + bending + np.eye(2) / _LONGEST**2

    def nearest(self, at: Floats) -> Floats:
        """The shortest step from `at` to N = 0, to first order. If that meets a wall, it goes along it."""
        normal = np.linalg.solve(self.ellipse, self.gradient)
        step = -self.value * normal / max(float(normal @ self.gradient), 1e-300)
        inside = np.clip(at + step, 0, 1) - at
        free = np.abs(inside - step) < _ON_WALL
        if free.sum() == 1 and self.gradient[free].all():
            inside[free] -= (self.value + self.gradient @ inside) / self.gradient[free]
            return inside
        return step

    def forward(self, sense: int, length: float) -> Floats:
        """The step to where the boundary crosses the rim of the ellipse, scaled by `length`.

        With `sense` 1 the allowed side is on the left. If there is no crossing, the step that comes closest.
        """
        root = np.linalg.cholesky(self.ellipse)
        circle = np.array([np.cos(_ANGLES), sense * np.sin(_ANGLES)])
        rim = length * np.linalg.solve(root.T, circle).T
        values = self.value + rim @ self.gradient + np.einsum("ai,ij,aj->a", rim, self.hessian, rim) / 2
        following = np.roll(values, -1)
        if not (crossings := np.flatnonzero((values > 0) & (following <= 0))).size:
            return rim[np.abs(values).argmin()]
        normal = np.linalg.solve(root, self.gradient)
        best = crossings[(sense * np.array([-normal[1], normal[0]]) @ circle[:, crossings]).argmax()]
        share = values[best] / (values[best] - following[best])
        return rim[best] + share * (rim[(best + 1) % len(rim)] - rim[best])


def accuracy_on(
    here: Survey, depth: float, centre: Floats, ends: Floats, pair: list[int], tolerance: float
) -> float:
    """The change of N over a `tolerance` of the island's radius. `ends` are as in an Errand.

    The `centre` can lie beside a steep side, so the radius is also measured from the middle of the ends.
    From the centre to each end, the floor of the island is taken to rise in a straight line.
    """
    slope = max(float(here.gradient @ (here.point - origin)) for origin in (centre, ends.mean(axis=0)))
    spans = [
        (end[axis] - here.point[axis], end[axis] - centre[axis])
        for end, axis in zip(ends, pair * 2, strict=True)
    ]
    floor = min(1, *(left / whole if whole else 1 for left, whole in spans))
    most = depth * max(_FLOOR_SHARE * floor, _STEEPEST * tolerance)
    return min(tolerance * max(slope, _LEAST_SLOPE * depth), most)


def trace(
    here: Survey,
    trust: Trust,
    pair: list[int],
    sense: int,
    accuracy_at: Callable[[Survey], float],
    count: int,
    has_arrived: Callable[[Floats], bool],
) -> Steering[Stretch]:
    """At most `count` points at which N is within the accuracy of 0, anticlockwise for `sense` 1."""
    points: list[Floats] = []
    accuracies: list[float] = []
    roughness = 0.0
    sound, sound_at = 0, here.point  # so many points were found before the data were last exact
    while True:
        accuracy = accuracy_at(here)
        if here.miss is not None:
            if here.miss > _MOST_ERROR * accuracy and len(points) > sound:
                del points[sound:], accuracies[sound:]
                here = yield from travel(here, trust, sound_at, 0)
            sound, sound_at = len(points), here.point
        outline = PlaneModel(here, pair, trust.radius, accuracy)
        roughness = max(here.error / here.mu, _MEMORY * roughness, _LEAST_ROUGHNESS)
        back = outline.nearest(here.point[pair])
        distance = math.sqrt(back @ outline.ellipse @ back)
        is_near = (
            abs(outline.value) <= _NEAR * accuracy and distance <= 1 and outline.shortfall <= 2 * accuracy
        )
        if is_near and here.repair >= REPAIRED / 2 and roughness * here.mu <= _MOST_ERROR * accuracy:
            point = np.clip(here.point + outline.settle + outline.lift @ back, 0, 1)
            # A steep side is traced so roughly in N that it can overshoot its corner with a gentle one.
            while points and 2 * accuracy < min(
                accuracies[-1], float((points[-1] - point)[pair] @ outline.gradient)
            ):
                del points[-1], accuracies[-1]
            sound = min(sound, len(points))
            points.append(point)
            accuracies.append(accuracy)
            step = outline.forward(sense, 1)
            at = here.point[pair]
            if has_arrived(points[-1]):
                return Stretch(points, "goal", here)
            if (np.where(step > 0, 1 - at, at) < _ON_WALL).any():
                return Stretch(points, "wall", here)
            if len(points) >= count:
                return Stretch(points, "", here)
        else:
            step = back / max(1, distance)
        centring = min(trust.rise, max(_FALL, (_AIM * accuracy / (roughness * here.mu)) ** 0.7))
        here = yield from trust.leap(here, _inside(here.point, outline, step, pair), centring)


def _inside(point: Floats, outline: PlaneModel, step: Floats, pair: list[int]) -> Floats:
    """The step in all axes, cut short at a wall of the pair, and sliding along any other."""
    room = np.where(step > 0, 1 - point[pair], point[pair])
    share = min(
        (gap / abs(move) for gap, move in zip(room, step, strict=True) if _ON_WALL < gap < abs(move)),
        default=1,
    )
    return np.clip(point + outline.settle + share * outline.lift @ step, 0, 1) - point
