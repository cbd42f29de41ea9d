"""The pieces of work on an island, and what each finds. A record is a line of the journal."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from fractions import Fraction
from typing import Any

from hpcsdp.cft.crossing.resolution import Resolution
from hpcsdp.cft.model.equations import text
from hpcsdp.navigator.families import Values

CENTRE, END, ARC = "centre", "end", "arc"
# What a piece of work can find. An arc that is UNFINISHED has a next leg.
FOUND, WALL, NOTHING, FAILED, UNFINISHED = "found", "wall", "nothing", "failed", "unfinished"


@dataclass(frozen=True)
class Piece:
    """At some Λ: the CENTRE, the END of a `name` in the direction `sign`, or a leg of the ARC from that end.

    An arc runs anticlockwise for `sense` 1. `count` numbers its legs, and the searches for an end.
    """

    derivatives: int
    kind: str
    name: str = ""
    sign: int = 0
    sense: int = 0
    count: int = 0

    @property
    def next(self) -> Piece:
        return replace(self, count=self.count + 1)


@dataclass(frozen=True)
class Errand:
    """A `piece` with what it starts from. `depth` is −N at the `centre`.

    An arc ends where its point is within `window` of the `goal` in both parameters of the pair. `ends` are
    the allowed points that lie furthest out in those: at the largest of each, and then at the smallest.
    `brackets` are those of the ends that are known. At a sharp tip, one serves for another parameter too.
    """

    piece: Piece
    start: Values
    centre: Values = ()
    depth: float = 0.0
    resolution: Resolution | None = None
    goal: Values | None = None
    window: tuple[float, float] = (0.0, 0.0)
    ends: Sequence[Values] = ()
    brackets: Sequence[tuple[Values, Values]] = ()


@dataclass(frozen=True)
class Record:
    """`allowed` and `excluded` are points that a checked solve has decided, and `points` lie on the boundary.

    `value` is the navigator at a centre. The points of an observable have its names as further parameters.
    """

    status: str
    allowed: Values | None = None
    excluded: Values | None = None
    points: list[Values] = field(default_factory=list)
    value: float | None = None
    note: str = ""
    iterations: int = 0
    seconds: float = 0.0  # of the processor, on all ranks
    resolution: Resolution | None = None

    def entry(self, piece: Piece) -> dict[str, Any]:
        """For the journal."""
        decided = {"allowed": words(self.allowed), "excluded": words(self.excluded)}
        resolution = self.resolution and self.resolution.to_dict()
        return (
            vars(piece)
            | vars(self)
            | decided
            | {"points": list(map(words, self.points)), "resolution": resolution}
        )


def words(point: Values | None) -> list[str] | None:
    """A point as decimal strings."""
    return None if point is None else [text(value) for value in point]


def from_entry(entry: Mapping[str, Any], size: int) -> tuple[Piece, Record]:
    """The reverse of `Record.entry`, for a model with `size` parameters."""

    def point(texts: Any) -> Values:
        if not isinstance(texts, list) or len(texts) < size:
            raise ValueError
        return tuple(map(Fraction, texts))

    numbers = (int(entry[key]) for key in ("sign", "sense", "count"))
    piece = Piece(int(entry["derivatives"]), str(entry["kind"]), str(entry["name"]), *numbers)
    allowed, excluded = (None if entry[key] is None else point(entry[key]) for key in ("allowed", "excluded"))
    status, points = entry["status"], list(map(point, entry["points"]))
    needed = {
        (CENTRE, FOUND): allowed,
        (END, FOUND): allowed and excluded,
        (END, WALL): allowed,
        (ARC, UNFINISHED): points,
    }
    if status not in (FOUND, WALL, NOTHING, FAILED, UNFINISHED) or not needed.get((piece.kind, status), True):
        raise ValueError
    value = None if entry["value"] is None else float(entry["value"])
    costs = int(entry["iterations"]), float(entry["seconds"])
    resolution = entry["resolution"] and Resolution.from_dict(entry["resolution"])
    return piece, Record(status, allowed, excluded, points, value, str(entry["note"]), *costs, resolution)
