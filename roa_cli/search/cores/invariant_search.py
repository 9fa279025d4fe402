"""Searching for an invariant set, where perturbations move the equilibrium, and for bounds within
it.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache, partial
from itertools import product

import numpy as np
from flint import fmpq

from roa_cli.analysis.analysis import Analysis
from roa_cli.analysis.ellipsoid import Ellipsoid, least_ellipsoid, root
from roa_cli.analysis.rays import reach, unit_rays
from roa_cli.errors import NotProvedError, TooCostlyError
from roa_cli.sdp.mirrors import find_mirrors
from roa_cli.sdp.program import Program, Requirement
from roa_cli.sdp.sizes import measure
from roa_cli.sdp.solving_programs import Solution
from roa_cli.sdp.tolerances import Tolerances
from roa_cli.search.cores.lyapunov_programs import SHELL
from roa_cli.search.cores.sampled_decrease import change_of_norm
from roa_cli.search.sos.enclosure.localising import localised
from roa_cli.search.sos.small_programs import MarginSolver
from roa_cli.search.sos.zubov.falling import Falling
from roa_cli.simulation.excursions import excursions
from roa_cli.simulation.reference import time_constants
from roa_cli.trusted.arithmetic.inequality import ball, inequality
from roa_cli.trusted.arithmetic.polynomial import (
    Array,
    Evaluator,
    Poly,
    exact,
    ring,
    rounded,
    substitute,
    to_float,
)
from roa_cli.trusted.certificate import Core, Evidence
from roa_cli.trusted.checker import allowance, check_core
from roa_cli.trusted.conditions import level_set as conditions
from roa_cli.trusted.conditions.decrease import BALL
from roa_cli.trusted.conditions.flow_or_map import BEYOND
from roa_cli.trusted.conditions.frame import Frame
from roa_cli.trusted.conditions.local import LocalSystem, localise
from roa_cli.trusted.conditions.zubov import RIM
from roa_cli.trusted.rules.cores import invariant_set as cores
from roa_cli.trusted.rules.cores.invariant_set import Bound, Decay, InvariantSet

_FRAMES = (1.8, 1.35, 2.6, 1.12, 4.0)  # times the ellipsoid around the simulated excursions
_DEGREES = (2, 4, 6, 10)
_RATES = (1.0, 0.3)  # times the slowest mode's rate of decay
_JUMP_FRAMES = (0.5, 0.125, 0.03)  # of the natural sizes
_JUMP_RATES = (0.25, 0.03)  # of the speed at those sizes
_THICKNESS = 0.3  # of the excursions' size, added in every direction
_LEAST_SIZE = 0.04  # of the nominal radius: around a smaller core, a piece's remainders outweigh it
_ACCURACY = 30  # remainders widen the settling box, and an invariant set's programs are small
_STEEPEST = (
    4  # the cap on V, times its degree. With none, an invariant set may be a useless sliver.
)
_LEAST_MARGIN = 2e-3
_HOLE = 0.93  # of the largest level of q that fits in the invariant set
_CLEAR = 1.03  # times the farthest excursion, which that level must hold
_BOUND_DEGREES = {1: 20, 2: 12, 3: 8}  # by the number of states; 6 for more
_RATE_STEP, _LEAST_GAIN = 2.5, 2e-3  # a search over rates stops at this gain, in frame radii
_FINE_STEP, _SHARP_DEGREE = 1.3, 4  # up to this degree, a bound has a sharp peak in its rate
_TOLERANCES = Tolerances(feasibility=1e-7, gap=1e-5)
_NO_SHORT_CUTS = 1e-8  # of a map's identities


@dataclass(frozen=True)
class InvariantSetSearch:
    analysis: Analysis
    solver: MarginSolver

    def core(self) -> Core | None:
        """A core within an invariant set, with no bounds yet; None if none is found."""
        analysis = self.analysis
        if analysis.nominal.on_jump:
            return self._on_a_jump()
        found = excursions(analysis.flow, analysis.extremes, analysis.scales.working, 1)
        if found.escaped or (hull := self._hull(found.points)) is None:
            return None
        rate = 1 / time_constants(analysis.flow, analysis.extremes, hull)[1]
        invariant = self._first(list(map(hull.scaled, _FRAMES)), rate, _RATES)
        return self._core(invariant, found.points) if invariant else None

    def _on_a_jump(self) -> Core | None:
        """There the linearisation says nothing, and simulation smooths the jump. So the frames and
        the rate come from the natural sizes.
        """
        analysis, sizes, n = self.analysis, self.analysis.scales.working, self.analysis.states
        whole, middle = Ellipsoid(np.zeros(n), np.diag(sizes)), analysis.extremes.mean(axis=1)
        speeds = analysis.flow.velocity(whole.place(unit_rays(n)), middle[:, None])
        rate = float(np.nanmedian(np.linalg.norm(speeds / sizes[:, None], axis=0)))
        invariant = self._first(list(map(whole.scaled, _JUMP_FRAMES)), rate, _JUMP_RATES)
        return self._core(invariant, np.zeros((n, 1))) if invariant else None

    def _first(
        self, shapes: Sequence[Ellipsoid], rate: float, shares: Sequence[float]
    ) -> InvariantSet | None:
        """Of the lowest degree, on one of these shapes and at one of these shares of the rate."""
        budget, on = self.solver.monitor.budget, cache(lambda k: self._on(shapes[k], rate))
        allowed = budget.used + 4 * self.solver.most_seconds
        for degree, k, share in product(_DEGREES, range(len(shapes)), shares):
            if (
                (placed := on(k))
                and budget.used < allowed
                and (invariant := self._invariant(*placed, degree, self._rate(share * rate)))
            ):
                return invariant
        return None

    def _rate(self, rate: float) -> fmpq:
        return rounded(min(rate, 1.0) if self.analysis.system.discrete else rate, bits=6)

    def _hull(self, points: Array) -> Ellipsoid | None:
        """Around the excursions, and thickened by an ellipsoid that the linearisation keeps."""
        analysis = self.analysis
        if (natural := analysis.linearisation.invariant_axes()) is None:
            return None
        natural = analysis.scales.working[:, None] * natural
        centre = np.where(analysis.kinds == 0, (points.min(axis=1) + points.max(axis=1)) / 2, 0)
        radius = Ellipsoid(centre, natural).radii(points).max() or 1e-6
        rays = unit_rays(analysis.states)[:, :128]
        rays = rays * max(_THICKNESS * radius, _LEAST_SIZE * self._nominal_radius(natural, rays))
        hull = least_ellipsoid(
            np.hstack([points, centre[:, None] + natural @ rays]), analysis.kinds
        )
        alike = analysis.kinds[:, None] == analysis.kinds
        return Ellipsoid(hull.centre, root(alike * (hull.axes @ hull.axes.T)))

    def _nominal_radius(self, axes: Array, rays: Array) -> float:
        """How far out the ellipsoid's quadratic falls, with the perturbations at their middles."""
        flow, middle = self.analysis.flow, self.analysis.extremes.mean(axis=1, keepdims=True)

        def falls(z: Array) -> Array:
            step = np.linalg.solve(
                axes, flow.velocity(axes @ z, middle) - flow.velocity(0 * z[:, :1], middle)
            )
            return flow.allows(axes @ z) & (change_of_norm(z, step, flow.discrete) < 0)

        radius = float(reach(falls, rays, 1e-6, 1e6).min())
        return radius if np.isfinite(radius) else 0.0

    def _on(self, ellipsoid: Ellipsoid, rate: float) -> tuple[Frame, LocalSystem, Evidence] | None:
        frame = self.analysis.frame(ellipsoid)
        try:
            found = localised(self.analysis, frame, time=1 / rate, accuracy=_ACCURACY)
        except NotProvedError:
            return None
        return frame, found.local, found.evidence

    def _invariant(
        self, frame: Frame, local: LocalSystem, evidence: Evidence, degree: int, rate: fmpq
    ) -> InvariantSet | None:
        """maximise t   with   V changes by at most rate (1 - t - V) within the walls,
        V >= 1 at the rim and beyond the walls, and V between 0 and a cap.
        """
        n, where = local.states, {BALL: ball(local.states), **local.walls}
        bounds = [
            inequality("inside", n, {BALL: ball(n)}, 0, 1),
            inequality("capped", n, {BALL: ball(n)}, _STEEPEST * degree, -1),
        ]
        for name, wall in {RIM: ball(n) - SHELL, **local.walls}.items():
            bounds.append(inequality(name, n, {BALL: ball(n), BEYOND: -wall}, -1, 1))
        program = _decay_program(local, where, degree, rate, 1, list(map(Requirement, bounds)))
        solution = self.solver.positive(program, _TOLERANCES)
        if solution is None or solution.value < _LEAST_MARGIN:
            return None
        v = _decay(solution, rate, 1, exclude={each.name for each in bounds})
        for share in (0.05, 0.4):
            level = rounded(1 - share * solution.value)
            claims = conditions.clear(local, conditions.level_set(v.w, level), radial=False)
            if (witnesses := self.solver.witnesses(claims)) is not None:
                invariant = InvariantSet(frame, level, v, replace(evidence, witnesses=witnesses))
                try:
                    check_core(
                        self.analysis.system,
                        self.analysis.equilibrium,
                        Core(0 * v.w, fmpq(1), invariant),
                    )
                except (NotProvedError, TooCostlyError):
                    return None
                return invariant
        return None

    def _core(self, invariant: InvariantSet, points: Array) -> Core:
        """Every trajectory must enter the core, so it has to hold the excursions.

        It is an ellipsoid if one fits between them and the invariant set's boundary, and else a
        level set of V.
        """
        frame, v, rays = (
            invariant.frame,
            Evaluator([invariant.v.w]),
            unit_rays(self.analysis.states),
        )
        radii = reach(lambda z: v(z)[0] < to_float(invariant.level), rays, 1e-3, 1).clip(max=1)
        z, n = frame.locate(ring(len(rays)).gens()), len(rays)
        home = Ellipsoid(frame.offset(self.analysis.equilibrium.point), frame.matrix)
        boundary = home.place(rays * radii)
        shapes = [
            home,
            *(
                least_ellipsoid(each, self.analysis.kinds)
                for each in (boundary, np.hstack([points, home.place(rays * radii / 8)]))
            ),
        ]
        for shape in shapes:
            fitting = float(shape.radii(boundary).min()) ** 2 * _HOLE ** max(1, n / 2)
            if fitting > (_CLEAR * shape.radii(points).max()) ** 2:
                own = self.analysis.frame(shape)
                q = self.analysis.quadratic(own.matrix, own.centre)
                return Core(q, rounded(fitting, bits=12), invariant)
        return Core(
            substitute(invariant.v.w, z), (3 * invariant.level + invariant.v.limit) / 4, invariant
        )

    def bounded(self, invariant: InvariantSet, seconds: float) -> InvariantSet:
        """The invariant set with bounds on each state, at the highest degree that fits in
        `seconds`.
        """
        analysis, evidence = self.analysis, invariant.evidence
        local = localise(
            analysis.system, invariant.frame, evidence.cells, as_variables=evidence.as_variables
        )
        where, n, rate = (
            cores.invariant_part(local, invariant),
            analysis.states,
            to_float(invariant.v.rate),
        )

        def program(state: int, side: int, degree: int, rate: float) -> Program:
            """minimise b   with   W changes by at most rate (b - W), and W >= the excursion."""
            used = {k: g for k, g in where.items() if g.total_degree() <= max(degree, 2)}
            above = inequality(
                "above",
                n,
                used | dict(local.boundaries),
                -cores.excursion(invariant.frame, state, side),
                1,
            )
            return _decay_program(local, used, degree, self._rate(rate), 0, [Requirement(above)])

        degree = _BOUND_DEGREES.get(n, 6)
        # About a jump, a W of a lower degree than V falls hardly anywhere.
        least = int(invariant.v.w.total_degree()) if analysis.nominal.on_jump else 2
        while degree > least and 6 * n * measure(program(0, 1, degree, rate)).seconds > seconds:
            degree -= 2

        def solve(state: int, side: int, rate: float) -> Solution | None:
            return self.solver.solve(program(state, side, degree, rate), _TOLERANCES)

        for state in range(n):
            for side in (-1, 1):
                solved = cache(partial(solve, state, side))
                for step in (_RATE_STEP, _FINE_STEP)[: 1 + (degree <= _SHARP_DEGREE)]:
                    solution, rate = _best_rate(solved, rate, step)
                if solution is None:
                    continue
                bound = Bound(state, side, _decay(solution, self._rate(rate), 0))
                try:
                    with allowance(bound.decay.evidence.numbers):
                        limit = cores.bound_limit(local, invariant, bound)
                except (NotProvedError, TooCostlyError):
                    continue
                if side * (limit - invariant.frame.centre[state]) < invariant.frame.reach()[state]:
                    invariant = replace(invariant, bounds=(*invariant.bounds, bound))
        return invariant


def _best_rate(
    solved: Callable[[float], Solution | None], rate: float, factor: float
) -> tuple[Solution | None, float]:
    """Climb the peak of the margin in the logarithm of the rate."""
    best, start = solved(rate), rate
    for step in (1 / factor, factor):
        for _ in range(4):
            other = solved(rate * step)
            if other is None or (best is not None and other.value < best.value + _LEAST_GAIN):
                break
            best, rate = other, rate * step
        if rate != start:
            break
    return best, rate


def _decay_program(
    local: LocalSystem,
    where: Mapping[str, Poly],
    degree: int,
    rate: fmpq,
    top: int,
    others: list[Requirement],
) -> Program:
    """The limit of the decay is `top` - t."""
    one, falling = ring(local.states).constant(1), Falling(local, where)
    requirements = [
        replace(each, margin=ring(each.inequality.variables).constant(rate))
        if each.inequality.name.startswith("decrease")
        else each
        for each in falling.requirements(
            rate * top * one, -rate * one, degree, exactness=_NO_SHORT_CUTS
        )
    ]
    requirements += others
    mirrors = find_mirrors([each.inequality for each in requirements])
    return Program(
        local.states,
        tuple(requirements),
        degree,
        others=falling.slope_degrees(degree),
        mirrors=mirrors,
    )


def _decay(solution: Solution, rate: fmpq, top: int, exclude: set[str] | None = None) -> Decay:
    witnesses = {k: w for k, w in solution.witnesses().items() if k not in (exclude or ())}
    evidence = Evidence(witnesses=witnesses, slopes=solution.others())
    return Decay(solution.u, rate, top - exact(solution.value), evidence)
