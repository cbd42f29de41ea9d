"""Skydiving: an interior-point iteration in which the parameters move too (arXiv:2307.13046).

One factorisation at an iterate gives all that a search wants. The predictor to μ = 0 gives the navigator's
value, far more closely than the duality gap does. The responses u_i of the iterate to each parameter give the
Hessian, and their sizes in the scaled space say how far the parameters can move. The step then follows

    X̃∘Ỹ = (1 − t)·(Λ² − 1) + β(t),      residues = (1 − t)·(the present ones),      parameters = p + t·dp

as a power series in t, with one more solve for each order, to the largest t that keeps it near the path.

A dive certifies nothing. Whoever uses it ends with an ordinary solve, for which it leaves the start.
"""

from __future__ import annotations

import math
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from fractions import Fraction
from operator import attrgetter

import numpy as np

from hpcsdp.analysis.sensitivity.frames import Frame
from hpcsdp.analysis.sensitivity.response import Change, Data
from hpcsdp.errors import InputError, NumericalError
from hpcsdp.mp import Batch, Matrix, context, one_blas_thread
from hpcsdp.navigator.box import Box
from hpcsdp.navigator.expansion import Arrays, DataExpansion, Upkeep, combined, mixed
from hpcsdp.navigator.families import Family, Values
from hpcsdp.navigator.samples import Floats, Leap, Survey
from hpcsdp.pmp import ProblemSource
from hpcsdp.solver import Point, Snapshot, Solver
from hpcsdp.solver.adaptive.history import History, adopted
from hpcsdp.solver.adaptive.precision import SPOILT, STRIDE
from hpcsdp.solver.core.factors import Breakdown
from hpcsdp.solver.core.presolved import Presolved, Reduction
from hpcsdp.solver.core.program import Program
from hpcsdp.solver.core.residues import Residues
from hpcsdp.solver.core.scaled import ScaledSolution, ScaledSystem, Terms, nesterov_todd

# Terms of the series. Each costs about a tenth of a factorisation.
_ORDERS = 4
# β(t) is a power of a linear function, since the series in a root of μ stays further from the singularities
# at imaginary μ. These are the powers for a rise and for a fall.
_RISING, _FALLING = _ORDERS, 2
# After a step the eigenvalues of XY stay above this share of their mean.
_NEIGHBOURHOOD = 0.15
# So many correctors try to bring those eigenvalues into this band, on a step so many times the series' own.
_CORRECTORS, _BAND, _STRETCH = 3, (0.5, 2.5), 1.5
_LENGTHS = [0.85**k for k in range(12)] + [0.1, 0.05, 0.02]
# While N changes by more than so many times μ in a step, the data need only be good to a share of that.
_STRIDE_IN_MU = 400
# A step removes residues up to this norm in the scaled space, or else up to this largest eigenvalue.
_REPAIR, _REPAIR_EACH = 5, 0.6
# After a whole step the next one tries to remove so many times more, up to that many times.
_BOLDER, _BOLDEST = 1.4, 3
# Extrapolation is trusted for so many steps' worth of residues.
_FORESIGHT = 2
# The terms after the second of a value's series add up to three times that term if the value goes as √μ.
# The second can vanish by chance, so the error has a floor of so many times μ.
_TAIL, _LEAST_ERROR = 2, 15
# An error of a direction that calls for more bits. The next step removes what it leaves.
_WORN = 2.0**-22
# The differences of data that pass through doubles.
_COARSE = Fraction(1, 2**17)


class DiveStalled(Exception):
    """The dive cannot go on from its iterate. An ordinary solve may."""


@dataclass(frozen=True)
class _Factored:
    """What a survey leaves for the step. `own` has dX̃ + dỸ = Λ, and `repair` removes the residues."""

    system: ScaledSystem
    diagonal: Floats
    lyapunov: Floats  # the factors that solve Λ∘R = a given matrix
    own: ScaledSolution
    repair: ScaledSolution
    share: float  # of the residues, that one step can remove
    responses: list[ScaledSolution]
    terms: list[Change]  # those of the expansion, on the iterate


class Dive:
    """From the iterate of an adaptive `solver` of the `problem` at a `place` in a `box`. All is collective.

    With `coarse`, the family passes its parameters through doubles.
    """

    def __init__(
        self, family: Family, box: Box, place: Values, problem: ProblemSource, solver: Solver, coarse: bool
    ) -> None:
        state = solver.snapshot().state
        if (saved := state.get("adaptive")) is None or "second" in state or solver.residues.P_error:
            raise DiveStalled("skydiving needs the adaptive method, from its own start")
        self.family, self.box, self.place, self._coarse = family, box, place, coarse
        self.iterations, self.seconds = 0, 0.0  # the second in iterations alone
        self._frame, self._comm, self._bits = (
            Frame(problem, solver.sdp),
            solver.sdp.comm,
            saved["state"]["bits"],
        )
        self._presolved = Presolved(solver.program, Reduction.restored(saved["reduction"]))
        self.point, self.residues = solver.point, solver.residues
        self._expansion: DataExpansion | None = None
        self._factored: _Factored | None = None
        self._length, self._boldness = 1.0, 1.0
        self._miss: float | None = None
        self._gradient, self._stride = np.zeros(len(box.axes)), 0.0  # the second is the last change of N
        self._upkeep = Upkeep(box.in_cube(place), 0)

    @property
    def program(self) -> Program:
        return self._presolved.stated

    @property
    def start(self) -> Snapshot:
        """The iterate, as a hot start."""
        return Snapshot(self.point.at(self._bits))

    def rewind(self, mu: float, solver: Solver) -> None:
        """If μ is below this, go back to the nearest of the iterates that the `solver` has kept."""
        if self.residues.mu >= mu:
            return
        with one_blas_thread(), context(self.program.precision):
            for kept in reversed(History(solver.snapshot().points).points.values()):
                now = Residues.at(self.program, point := adopted(self._presolved, kept))
                is_far = abs(now.primal_objective - now.dual_objective) > 2 * now.mu * self.program.dimension
                if now.P_error or is_far or now.mu * self.residues.mu > mu**2:
                    break
                self.point, self.residues = point, now

    def return_to(self, place: Values, point: Point) -> None:
        """Take up an earlier iterate of this dive again."""
        assert self._expansion
        with one_blas_thread(), context(self.program.precision):
            self.place, self.point, self._factored, self._length, self._stride = place, point, None, 1.0, 0.0
            self._take(self._expansion.at(self.box.in_cube(place)))
            self.residues = Residues.at(self.program, point, point.X)

    def renew(self, reach: float) -> bool:
        """Give up an expansion that was made further away than this, and say whether it was."""
        if (
            not self._expansion
            or np.abs(self.box.in_cube(self.place) - self._expansion.centre).max() <= reach
        ):
            return False
        with one_blas_thread(), context(self.program.precision):
            self._expansion = self._factored = None
            self._take(Arrays.of(self._data(self.place)))
            self.residues = Residues.at(self.program, self.point, self.point.X)
        return True

    def survey(self) -> Survey:
        """Factor the Newton system, and tell what it shows of the navigator."""
        with one_blas_thread(), context(self.program.precision):
            self._miss = self._factored = None
            miss = self._refresh()
            self._factored = self._factor()
            self._upkeep.bending = max(
                abs(float(t.value)) for t in self._factored.terms[len(self.box.axes) :]
            )
            if miss is not None:
                system, mu = self._factored.system, float(self.residues.mu)
                size = system.norm(system.solve(p=miss.p, d=miss.d))
                here = self.box.in_cube(self.place)
                self._upkeep.note(here, mu, self.iterations, abs(float(miss.value)), size)
            began, found = time.monotonic(), self._survey(self._factored)
        self.seconds, self._gradient = self.seconds + time.monotonic() - began, found.gradient
        return found

    def move(self, leap: Leap) -> None:
        """Go as much of a `leap` as the iterate can follow."""
        assert self._factored and self._expansion
        factored, self._factored, began = self._factored, None, time.monotonic()
        with one_blas_thread(), context(self.program.precision):
            series = self._series(factored, leap)
            length, terms = self._longest(factored, series)
            x = self.point.x + factored.system.primal_change(terms).at(self.program.precision)
            dy, dY = factored.system.dual_change(terms)
            X = self.program.A.combination(x)
            point = Point(x, X, self.point.y + dy, self.point.Y + dY)
            self.seconds += time.monotonic() - began
            is_easy = length == 1 and factored.share < 1
            self._boldness = (
                min(_BOLDEST, _BOLDER * self._boldness) if is_easy else max(1, length * self._boldness)
            )
            self._stride = abs(length * float(self._gradient @ leap.step))
            del factored
            if leap.step.any():
                self.place = self.box.point(np.clip(self.box.in_cube(self.place) + length * leap.step, 0, 1))
                self._take(self._expansion.at(self.box.in_cube(self.place)))
            self.point, self.residues, self._length = point, Residues.at(self.program, point, X), length

    # The data

    @contextmanager
    def _shared_stalls(self) -> Iterator[None]:
        """The box may reach where the family makes no sense."""
        try:
            with self._comm.shared_errors():
                yield
        except (InputError, NumericalError) as error:
            raise DiveStalled(str(error)) from None

    def _data(self, place: Values) -> Data:
        with self._shared_stalls():
            data = self.family.nearby(place, self._frame)
            return replace(data, rows=list(data.rows))

    def _take(self, arrays: Arrays) -> None:
        """Put other data under the iterate."""
        old = self.program
        rows = zip(old.sdp.blocks, arrays.c, arrays.B, strict=True)
        blocks = [replace(block, c=c, B=B) for block, c, B in rows]
        sdp = replace(old.sdp, constant=arrays.constant[0, 0], b=arrays.b, blocks=blocks)
        self._presolved = Presolved(Program(sdp, like=old), self._presolved.reduction)

    def _refresh(self) -> Change | None:
        """Put exact data under the iterate if it is time to, and return what the expansion had missed.

        That takes one build. A new expansion takes several, so its derivatives serve for as long as they can.
        """
        expansion, program, here = self._expansion, self.program, self.box.in_cube(self.place)
        if expansion is None:
            self._expansion, self._upkeep = self._expanded(), Upkeep(here, self.iterations)
            return None
        mu = max(float(self.residues.mu), self._stride / _STRIDE_IN_MU)
        is_coarse = expansion.terms[0].b.precision < min(self._bits, program.precision)
        if not (is_coarse or self._comm.bcast(self._upkeep.is_due(here, mu, self.iterations))):
            return None
        before, exact = self.residues, Arrays.of(self._data(self.place))
        self._take(exact)
        now = self.residues = Residues.at(self.program, self.point, self.point.X)
        d = now.d - before.d
        value = now.dual_objective - before.dual_objective + program.inner(d, self.point.x)
        miss, self._miss = Change(value, d, now.p - before.p), abs(float(value))
        if is_coarse or self._comm.bcast(self._upkeep.is_worn(self._miss, mu, self.iterations)):
            del expansion, program
            self._expansion = None  # Two need not be in memory together.
            return self._refresh()
        expansion.pass_through(here, exact)
        return miss

    def _expanded(self) -> DataExpansion:
        box, precision = self.box, self.program.precision
        centre, size = (
            box.in_cube(self.place),
            _COARSE if self._coarse else Fraction(1, 2 ** (precision // 5)),
        )
        # Away from the nearer wall, which may be the end of the family.
        shifts = [size if share < 0.5 else -size for share in centre]

        def beside(counts: Sequence[int]) -> Arrays:
            moved = dict(zip(box.axes, map(Fraction.__mul__, shifts, counts), strict=True))
            return Arrays.of(self._data(tuple(v + moved.get(axis, 0) for axis, v in enumerate(self.place))))

        steps = [s / (box.ranges[k][1] - box.ranges[k][0]) for k, s in zip(box.axes, shifts, strict=True)]
        sdp = self.program.sdp
        here = Arrays(Matrix.column([sdp.constant], precision), sdp.b, self.program.c, self.program.B)
        return DataExpansion(centre, here, beside, steps, self._bits)

    # The survey

    def _factor(self) -> _Factored:
        """This counts as an iteration."""
        assert self._expansion
        began = time.monotonic()
        terms = [term.on(self.point.x, self.point.y, self._comm) for term in self._expansion.terms]
        presolved, now, floats = self._presolved, self.residues, self._presolved.floats
        mu = presolved.mu(now)
        while True:
            try:
                G, diagonal = nesterov_todd(presolved, self.point, mu, self._bits)
                system = ScaledSystem(presolved, G, mu)
                own = system.solve(R=floats.identity * diagonal[floats.rows])
                defect = abs(floats.inner((own.X, own.Y))[0]) / floats.dimension
            except Breakdown:
                defect = np.inf
            has_more = self._bits < self.program.precision
            if not defect <= _WORN and has_more:
                self._bits = min(self._bits + STRIDE, self.program.precision)
            if defect <= SPOILT:
                break
            if not has_more:
                raise DiveStalled("the Newton system needs more bits")
        slopes = self._slopes(terms)
        responses = [system.solve(p=slope.p, d=slope.d) for slope in slopes]
        lyapunov = 2 / (diagonal[floats.rows] + diagonal[floats.columns])
        repair = system.solve(p=now.p, d=now.d)
        values = floats.eigenvalues(repair.X)
        largest = -min(floats.least(values, -values))
        share = max(_REPAIR / max(_REPAIR, system.norm(repair)), _REPAIR_EACH / max(_REPAIR_EACH, largest))
        self.iterations, self.seconds = self.iterations + 1, self.seconds + time.monotonic() - began
        return _Factored(system, diagonal, lyapunov, own, repair, share, responses, terms)

    def _slopes(self, terms: list[Change]) -> list[Change]:
        assert self._expansion
        return [mixed(row, terms) for row in self._expansion.slopes(self.box.in_cube(self.place))]

    def _survey(self, factored: _Factored) -> Survey:
        assert self._expansion
        program, now, floats = self.program, self.residues, self._presolved.floats
        system, responses, slopes = factored.system, factored.responses, self._slopes(factored.terms)

        def effects(solution: ScaledSolution) -> Floats:
            """What it adds to the dual objective, and to each slope of the Lagrangian."""
            dx, dy = self._changes(system, solution)
            gains = (program.inner(slope.d, dx) + slope.p.dot(dy) for slope in slopes)
            return np.array([program.sdp.b.dot(dy), *gains], float)

        present = np.array([now.dual_objective, *(slope.value for slope in slopes)], float)
        repair, own = factored.repair, factored.own
        trusted, repaired = min(1, _FORESIGHT * factored.share), effects(repair)
        value, *gradient = present + trusted * repaired - effects(own)
        product = floats.jordan(trusted * repair.X - own.X, trusted * repair.Y - own.Y)
        bend = system.solve(R=-product * factored.lyapunov)
        second = float(program.sdp.b.dot(self._changes(system, bend)[1]))
        hessian = np.array([effects(response)[1:] for response in responses])
        hessian += self._expansion.curvatures() @ np.array([term.value for term in factored.terms], float)
        metric = np.reshape(floats.inner(*((u.X, v.X) for u in responses for v in responses)), hessian.shape)
        misses = abs(program.inner(self.point.x, now.d)) + abs(self.point.y.dot(now.p))
        return Survey(
            self.box.in_cube(self.place),
            value + second,
            _TAIL * abs(second) + (1 - trusted) * abs(repaired[0]) + _LEAST_ERROR * float(system.mu),
            np.array(gradient),
            (hessian + hessian.T) / 2,
            metric,
            float(system.mu),
            float(now.mu * program.dimension + misses),
            self._length,
            factored.share,
            self._miss,
        )

    def _changes(self, system: ScaledSystem, solution: ScaledSolution) -> tuple[Batch, Matrix]:
        return solution.x, self._presolved.full_y(solution.y * system.mu)

    # The step

    def _series(self, factored: _Factored, leap: Leap) -> list[ScaledSolution]:
        """The coefficients of t, t², … in the iterate."""
        assert self._expansion
        expansion, system, floats, now = (
            self._expansion,
            factored.system,
            self._presolved.floats,
            self.residues,
        )
        diagonal, step, lyapunov = factored.diagonal, leap.step, factored.lyapunov
        share = min(1, self._boldness * factored.share)
        # μ must not outrun the residues, which would then dwarf the iterate.
        centring = max(leap.centring, 1 - share)
        along = step @ expansion.slopes(self.box.in_cube(self.place))
        first, second = (
            mixed(w, factored.terms) for w in (along, step @ (step @ expansion.curvatures()) / 2)
        )
        slope = combined(list(zip(along.tolist(), expansion.terms, strict=True))) if step.any() else None
        power = _RISING if centring > 1 else _FALLING
        beta = [math.comb(power, k) * (centring ** (1 / power) - 1) ** k for k in range(_ORDERS + 1)]
        wanted = floats.identity * (1 + beta[1] - diagonal[floats.rows] ** 2)
        series = [system.solve(R=wanted * lyapunov, p=now.p * share + first.p, d=now.d * share + first.d)]
        while len(series) < _ORDERS:
            product = sum(floats.jordan(u.X, v.Y) for u, v in zip(series, reversed(series), strict=True))
            p = d = None
            if slope:
                By, Bx = slope.products(*self._changes(system, series[-1]), self._comm)
                p, d = (second.p - Bx, second.d - By) if len(series) == 1 else (-Bx, -By)
            wanted = floats.identity * beta[len(series) + 1] - product
            series.append(system.solve(R=wanted * lyapunov, p=p, d=d))
        return series

    def _longest(self, factored: _Factored, series: list[ScaledSolution]) -> tuple[float, Terms]:
        """The largest t that ends near the central path, and the change of the iterate that goes with it.

        The series alone reaches some t. Gondzio's correctors then try for more.
        """
        floats, diagonal = self._presolved.floats, factored.diagonal
        wanted = min(_NEIGHBOURHOOD, 0.9 * floats.least(diagonal)[0] ** 2)

        def partial_sum(length: float) -> _Trial:
            terms = [(length**order, solution) for order, solution in enumerate(series, 1)]
            return max((self._trial(factored, terms[:n]) for n in range(2, len(terms) + 1)), key=_merit)

        trials = ((length, partial_sum(length)) for length in _LENGTHS)
        length, best = next(((t, trial) for t, trial in trials if trial.centrality >= wanted), (0, None))
        if best is None:
            raise DiveStalled("the iterate cannot follow the parameters")
        aim = min(1.0, _STRETCH * length)
        trial = partial_sum(aim) if aim > length else best
        for _ in range(_CORRECTORS):
            if trial.centrality > _BAND[0]:
                break
            trial = self._corrected(factored, trial)
        return (aim, trial.terms) if trial.centrality >= wanted else (length, best.terms)

    def _trial(self, factored: _Factored, terms: Terms) -> _Trial:
        floats = self._presolved.floats
        point = floats.identity * factored.diagonal[floats.rows]
        X = sum((weight * solution.X for weight, solution in terms), point)
        Y = sum((weight * solution.Y for weight, solution in terms), point)
        mean = floats.inner((X, Y))[0] / floats.dimension
        lowest = floats.least(floats.product_eigenvalues(X, Y))[0]
        if lowest <= 0:  # Outside the cone, tell by how far.
            lowest = min(0, *floats.least(floats.eigenvalues(X), floats.eigenvalues(Y)))
        return _Trial(terms, X, Y, mean, lowest / mean if mean > 0 else -np.inf)

    def _corrected(self, factored: _Factored, trial: _Trial) -> _Trial:
        floats, (low, high) = self._presolved.floats, (share * trial.mean for share in _BAND)
        lack = floats.function(
            floats.jordan(trial.X, trial.Y),
            lambda values: np.maximum(np.clip(values, low, high) - values, -high),
        )
        corrector = factored.system.solve(R=lack * factored.lyapunov)
        tried = (self._trial(factored, [*trial.terms, (weight, corrector)]) for weight in (0.6, 1.1, 2))
        return max(tried, key=_merit)


@dataclass(frozen=True)
class _Trial:
    """X̃ and Ỹ after a change, with the mean eigenvalue of their product, and the lowest over the mean."""

    terms: Terms
    X: Floats
    Y: Floats
    mean: float
    centrality: float


_merit = attrgetter("centrality")
