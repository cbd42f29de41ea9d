"""What is known of the island at one Λ, and what is left to do. All of it follows from the records."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction

import numpy as np

from hpcsdp.navigator.box import Box
from hpcsdp.navigator.families import Values
from hpcsdp.navigator.islands.exploring import DEEP
from hpcsdp.navigator.islands.records import (
    ARC,
    CENTRE,
    END,
    FAILED,
    FOUND,
    NOTHING,
    UNFINISHED,
    WALL,
    Errand,
    Piece,
    Record,
)

# An arc has come to an end when it is within this share of the width across it.
_ACROSS = 0.1
# An arc of more legs has missed its goal, and goes in circles.
_MOST_LEGS = 40
# Searches for one end, each from a point beyond the last.
_MOST_SEARCHES = 4


@dataclass(frozen=True)
class End:
    """The furthest `allowed` value of a name, and the `excluded` one beyond, with their points.

    `status` is found, wall, failed, or unfinished.
    """

    status: str
    allowed: Fraction | None = None
    excluded: Fraction | None = None
    record: Record | None = None


@dataclass(frozen=True)
class Chart:
    """The island at Λ = `derivatives`. `pair` has the axes of the boundary, or is empty if none is traced.

    `wanted` gives each name whose ends are sought its place in a point, and the directions.
    """

    derivatives: int
    box: Box
    pair: Sequence[int]
    wanted: Mapping[str, tuple[int, Sequence[int]]]
    tolerance: float
    records: Mapping[Piece, Record]

    @property
    def centre(self) -> Record | None:
        return self.records.get(Piece(self.derivatives, CENTRE))

    @property
    def own(self) -> dict[Piece, Record]:
        """The records of this Λ that bear on what is wanted."""
        mine = (
            (piece, record) for piece, record in self.records.items() if piece.derivatives == self.derivatives
        )
        return {piece: record for piece, record in mine if piece.kind == CENTRE or piece.name in self.wanted}

    @property
    def depth(self) -> float:
        """−N at the centre, which is the scale of its values."""
        value = self.centre.value if self.centre else None
        return DEEP if value is None else min(DEEP * self.box.ceiling, abs(value))

    def _chain(self, piece: Piece) -> list[Record]:
        chain = []
        while piece in self.records:
            chain.append(self.records[piece])
            piece = piece.next
        return chain

    def end(self, name: str, sign: int, first: bool = False) -> End:
        """The furthest that any search has found, or what the `first` did."""
        axis, chain = (
            self.wanted[name][0],
            self._chain(Piece(self.derivatives, END, name, sign))[: 1 if first else None],
        )
        if not chain:
            return End(UNFINISHED)
        record = max(chain, key=lambda r: sign * r.allowed[axis] if r.allowed else -math.inf)
        allowed, excluded = (point[axis] if point else None for point in (record.allowed, record.excluded))
        return End(record.status, allowed, excluded, record)

    # What is left

    def pending(self, start: Values, depth: float) -> list[Errand]:
        """What can be done now, best first. The centre is sought from `start`, for such a `depth`."""
        if self.centre is None:
            return [Errand(Piece(self.derivatives, CENTRE), start, depth=depth)]
        if not self.centre.allowed:
            return []
        latest = next((r.resolution for r in reversed(self.own.values()) if r.resolution), None)
        base = Errand(
            Piece(self.derivatives, CENTRE), self.centre.allowed, self.centre.allowed, self.depth, latest
        )
        known = [record for piece, record in self.own.items() if piece.name in self.box.names]
        brackets = [(r.allowed, r.excluded) for r in known if r.allowed and r.excluded]
        ends = [
            replace(base, piece=piece, brackets=brackets if name in self.box.names else ())
            for name, sign in self._order()
            if (piece := Piece(self.derivatives, END, name, sign)) not in self.records
        ]
        observed = [task for task in ends if task.piece.name not in self.box.names]
        if len(observed) < len(ends):
            return ends
        return (list(self._legs(base)) or list(self._overtaken(base))) + observed

    def successor(self) -> tuple[Values, float]:
        """Where to seek the centre of a higher Λ, and the scale of its values.

        This centre may lie beside a steep side, which the next Λ moves far past it. So for a closed island
        the start is halfway to the middle of the ends.
        """
        assert self.centre and self.centre.allowed
        ends = [self.end(name, sign, True) for name, sign in self._order() if name in self.box.names]
        if any(end.status != FOUND for end in ends):
            return self.centre.allowed, self.depth
        middle = np.mean([self.box.in_cube(_middle(end)) for end in ends], axis=0)
        return self.box.point((self.box.in_cube(self.centre.allowed) + middle) / 2), self.depth

    def distance(self, last: Piece, task: Errand) -> float:
        """How far a `task` begins from where the `last` piece ended. An end can begin anywhere."""
        record = self.records.get(last)
        if task.piece.name not in self.box.names:
            return math.inf
        if record is None or (task.piece.kind != ARC and not task.piece.count):
            return 0.0
        place = record.points[-1] if record.points else record.allowed
        if place is None:  # An arc with no points, which is followed by the next.
            return 0.0
        return math.dist(self.box.in_cube(place), self.box.in_cube(task.start))

    def _order(self) -> list[tuple[str, int]]:
        """Round the parameters, so that each end is near the last; then each observable."""
        names = sorted(self.box.axes, key=lambda axis: (axis not in self.pair, axis))
        order = [(self.box.names[axis], sign) for sign in (1, -1) for axis in names]
        return order + [
            (n, s) for n, (_, signs) in self.wanted.items() if n not in self.box.names for s in signs
        ]

    def _compass(self) -> list[tuple[str, int]]:
        """The four ends of the pair, anticlockwise."""
        return [(self.box.names[axis], sign) for sign in (1, -1) for axis in self.pair]

    def _arcs(self) -> Iterator[tuple[Piece, End, End, str]]:
        """Each arc with the ends that it lies between, and the name of the second.

        One runs backwards only if the arc that should have come the other way has met a wall.
        """
        compass = self._compass()
        for before, after in zip(compass[-1:] + compass, compass, strict=False):
            first, second = self.end(*before, True), self.end(*after, True)
            forward = Piece(self.derivatives, ARC, *before, 1)
            if first.status == FOUND:
                yield forward, first, second, after[0]
            legs = self._chain(forward)
            if second.status == FOUND and (first.status == WALL or (legs and legs[-1].status == WALL)):
                yield Piece(self.derivatives, ARC, *after, -1), second, End(WALL), before[0]

    def _legs(self, base: Errand) -> Iterator[Errand]:
        ends = [self.end(*way, True) for way in self._compass()]
        if any(end.status == FAILED for end in ends):
            return
        base = replace(base, ends=[end.record.allowed for end in ends if end.record and end.record.allowed])
        for piece, origin, goal, name in self._arcs():
            legs = self._chain(piece)
            if (legs and legs[-1].status != UNFINISHED) or len(legs) >= _MOST_LEGS:
                continue
            task = replace(base, piece=replace(piece, count=len(legs)))
            task = replace(task, start=legs[-1].points[-1] if legs else _middle(origin))
            if goal.status == FOUND:
                assert goal.allowed is not None and goal.excluded is not None
                along = max(
                    2 * abs(float(goal.excluded - goal.allowed)), self.tolerance * self._width(name) / 2
                )
                x, y = (
                    along if own == name else _ACROSS * self._width(own) for own, _ in self._compass()[:2]
                )
                task = replace(task, goal=_middle(goal), window=(x, y))
            yield task

    def _width(self, name: str) -> float:
        return float((self.end(name, 1, True).allowed or 0) - (self.end(name, -1, True).allowed or 0))

    def _overtaken(self, base: Errand) -> Iterator[Errand]:
        """A search is local. If another one, or the boundary, has passed its end, it goes on from there."""
        for name, sign in self._order():
            if name in self.box.names and (beyond := self._beyond(name, sign)):
                count = len(self._chain(piece := Piece(self.derivatives, END, name, sign)))
                if count < _MOST_SEARCHES:
                    yield replace(base, piece=replace(piece, count=count), start=beyond)

    def _beyond(self, name: str, sign: int) -> Values | None:
        axis, end, size = self.wanted[name][0], self.end(name, sign), len(self.box.names)
        if end.status != FOUND or end.excluded is None:
            return None
        slack = Fraction(self.tolerance * self._width(name))
        found = [(sign * p[axis] - slack, p) for r in self.own.values() for p in r.points]
        *earlier, last = self._chain(Piece(self.derivatives, END, name, sign))
        if (
            earlier
            and last.allowed
            and all(r.excluded and sign * (r.excluded[axis] - last.allowed[axis]) > 0 for r in earlier)
        ):
            found = []  # A search from there has come back, and the boundary is only an estimate.
        found += [(sign * r.allowed[axis], r.allowed[:size]) for r in self.own.values() if r.allowed]
        reach, point = max(found)
        return point if reach > sign * end.excluded else None

    # What is known

    @property
    def faults(self) -> list[str]:
        """Sentences on the pieces that have failed."""
        faults = []
        for piece, record in self.own.items():
            if record.status == FAILED or (record.status == UNFINISHED and piece.count + 1 >= _MOST_LEGS):
                end = f"the {'upper' if piece.sign > 0 else 'lower'} end of {piece.name}"
                what = {CENTRE: "an allowed point", END: end, ARC: f"the boundary beyond {end}"}[piece.kind]
                faults.append(f"The search for {what} failed: {record.note or 'it does not close'}.")
        if self.centre and self.centre.allowed and not self.pending((), 0):
            late = [
                name for name, sign in self._order() if name in self.box.names and self._beyond(name, sign)
            ]
            faults += [f"The region goes beyond an end of {name} that was found." for name in late]
        return faults

    @property
    def status(self) -> str:
        """closed; open if it meets a wall of the box; none; undecided if a piece failed; or unfinished."""
        if self.centre is None or self.pending((), 0):
            return "unfinished"
        if self.centre.status == NOTHING:
            return "none"
        if self.faults:
            return "undecided"
        inner = (r for piece, r in self.own.items() if piece.name in self.box.names)
        return "open" if any(record.status == WALL for record in inner) else "closed"

    @property
    def boundary(self) -> list[Values]:
        """The traced points, anticlockwise, with the ends between them. An open curve begins at a wall."""
        if not self.pair or not any(piece.kind == ARC for piece in self.own):
            return []
        points: list[Values] = []
        first = 0
        for name, sign in self._compass():
            end = self.end(name, sign, True)
            back, on = (self._chain(Piece(self.derivatives, ARC, name, sign, sense)) for sense in (-1, 1))
            first = len(points) if back else first
            points += reversed([point for leg in back for point in leg.points])
            points += [_middle(end)] if end.status == FOUND else []
            points += [point for leg in on for point in leg.points]
        return [point for point, _ in itertools.groupby(points[first:] + points[:first])]

    @property
    def interior(self) -> list[Values]:
        """The points that a checked solve has allowed: the centre first, then one just inside each end."""
        size = len(self.box.names)
        return list(dict.fromkeys(record.allowed[:size] for record in self.own.values() if record.allowed))


def _middle(end: End) -> Values:
    assert end.record and end.record.allowed and end.record.excluded
    return tuple((a + b) / 2 for a, b in zip(end.record.allowed, end.record.excluded, strict=True))
