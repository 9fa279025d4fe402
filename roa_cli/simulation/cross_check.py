"""The last look: what the user gave, simulated from where each claim is hardest to keep.

A proof is about a problem that has been traced, scaled, reduced, expanded and enclosed. This uses
none of that. It follows all of the typed states, by the user's own function if there is one. It
proves nothing, and it objects only to a trajectory that plainly fails at two tolerances.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from flint import fmpq

from roa_cli.analysis.analysis import examine
from roa_cli.analysis.extremes import extreme_perturbations
from roa_cli.analysis.start_sample import StartSample
from roa_cli.errors import SolverError
from roa_cli.simulation.algebraic import in_typed_states, solved
from roa_cli.simulation.policies import Constant
from roa_cli.simulation.radii import axis_radii, outermost_points, random_rays, target_within
from roa_cli.simulation.trajectories import Integrator, Outcome, follow
from roa_cli.simulation.typed_flow import TypedFlow
from roa_cli.trusted.arithmetic.polynomial import Array, to_float
from roa_cli.trusted.certificate import Answer
from roa_cli.trusted.claim import point_in_words
from roa_cli.trusted.model.balls import bounds_of, constant_value
from roa_cli.trusted.model.document import Document
from roa_cli.trusted.model.floating import InFloats
from roa_cli.trusted.model.graph import Node
from roa_cli.trusted.model.reader import read_problem
from roa_cli.trusted.model.typed import Model, Relation
from roa_cli.trusted.statement import Statement
from roa_cli.trusted.surface import Surface

_STARTS, _MOST_SIGNALS = 48, 4
_STARTS_OF_A_FUNCTION = 8  # which is called for one point at a time
_STEPS = 160  # a fault of this kind shows early, and each solve pays for these
_MORE_STEPS = 3, 30  # factors on those: until a stated time, and for a close look
_WITHIN = 0.998  # of the way to the boundary, which may lie within rounding of the true region's
_NEARER = 30  # times: how much further in a reduced model is followed
_OFF_SURFACE = 1e-4  # of an equality's terms: rounding has then carried a state off it
_LATE = 1e-3  # of the slack of `settles` at the equilibrium: by so much it must be missed
_PERIODS, _LOOKS = 8, 400  # for which a periodic system is followed; and looks for `reaches`
_DURATIONS = (0.999, 0.6, 0.3)  # of a fault's, which are tried
_PLAIN = (Outcome.BROKE_A_CONSTRAINT, Outcome.DIVERGED)
_NO_SIGNAL = Constant("", np.zeros((0, 1)))

Failure = tuple[Array, str]  # the offsets of a start and of its perturbations; and what it did


class LastLook:
    """Points are the typed states and then the perturbations, as (inputs, points)."""

    def __init__(self, statement: Statement, original: Any = None) -> None:
        self._statement, self._original, self._problem = statement, original, statement.problem
        self._surface, self._random = Surface(statement.problem), np.random.default_rng(0)
        problem, region, kept = self._problem, statement.region, list(self._problem.reduction.kept)
        self._n, self._count = len(problem.states), _STARTS_OF_A_FUNCTION if original else _STARTS
        self.origin = origin = np.array(
            [*statement.equilibrium_values.values(), *self._surface.middles]
        )
        self._until = math.inf  # for which a trajectory is followed, in the file's units
        if problem.is_timed:
            origin[problem.typed.clock] = 0
            span = to_float(bounds_of(problem.until or problem.typed.period)[0])  # type: ignore[arg-type]
            self._until, reach = (
                span * (1 if problem.until else _PERIODS),
                _reach_in_time(statement),
            )
        else:
            reach = axis_radii(region.members, len(kept)).max(axis=0)
        self._sizes = np.where(origin != 0, abs(origin), reach.max() or 1.0)
        self._sizes[kept] = np.where(reach > 0, reach, self._sizes[kept])
        self._flow = self._flow_of(problem.typed, problem.algebraic)
        self._target = None if problem.is_timed else target_within(region, statement.settled)
        self._unit = self._flow.period.period if self._flow.period else 1.0  # of `follow`'s times
        rows = self._surface.rows
        self._to_kept = np.array(
            [[to_float(fmpq(row.get(j, 0))) for j in range(self._n)] for row in rows]
        )
        terms = self._surface.terms[len(problem.algebraic) :]
        self._is_off = _off_surface(terms, origin[:, None] + np.diag(self._sizes))

    def _flow_of(self, model: Model, algebraic: Sequence[Relation]) -> Any:
        return TypedFlow(model, algebraic, self._original, self.origin, self._sizes)

    def failures(self) -> Iterator[Failure]:
        """Of the region; and of the starts, the deadline and the fault, if they are proved."""
        statement, boundary = self._statement, self._boundary()
        if self._original is not None and boundary.size:
            inner = self.origin[:, None] + (boundary - self.origin[:, None]) * self._random.random(
                boundary.shape[1]
            )
            self._original.require_agreement(self._problem, np.hstack([boundary, inner])[: self._n])
        yield from self._lost(self._perturbed(boundary))
        if statement.requirements.get("starts") == Answer.PROVED:
            yield from self._lost(starts := self._perturbed(self._required_starts()))
            if statement.requirements.get("within") == Answer.PROVED:
                yield from self._late(starts)
            if statement.requirements.get("reaches") == Answer.PROVED:
                yield from self._never_reaching(starts)
        if statement.requirements.get("clears") == Answer.PROVED:
            yield from self._not_cleared()

    def _on_the_surface(self, x: Array) -> Array:
        """As the equalities are stated, whatever the formulas of a reduction gave."""
        equalities = self._problem.reduction.equalities
        return (
            solved(InFloats(equalities), x, list(range(self._n)), self._sizes) if equalities else x
        )

    def _boundary(self) -> Array:
        """Points near the region's boundary, which `contains` accepts."""
        region, reduction = self._statement.region, self._problem.reduction
        if not region.members:
            return self.origin[:, None][:, :0]
        rays = random_rays(region, _STARTS) * self._sizes[list(reduction.kept), None]
        kept = _WITHIN * outermost_points(region, rays)[:, :_STARTS]
        x = in_typed_states(self._problem, kept + [[to_float(c)] for c in region.equilibrium.point])
        for _, direction in reduction.shifts:
            length = self._random.standard_normal(x.shape[1]) * self._sizes[list(direction)].max()
            x[list(direction)] += np.outer(list(map(to_float, direction.values())), length)
        x = self._on_the_surface(x)
        return x[:, self._surface.contains(region, x[: self._n].T)]

    def _required_starts(self) -> Array:
        """Points of the set as it was typed, which are scaled here, in floats."""
        problem, scaling, n = self._problem, self._problem.scaling, self._n
        centre, factor = self.origin[:, None].copy(), 1.0
        if scaling is not None:
            document = Document(problem.data, "").updated({("require", "scaled"): None})
            problem, factor = read_problem(document, ""), to_float(scaling.factor)
            centre[:n, 0] = [float(constant_value(each)[0]) for each in scaling.centre]
        analysis = examine(problem)
        offsets = StartSample(analysis).points
        x = in_typed_states(problem, offsets + [[to_float(c)] for c in analysis.equilibrium.point])
        x = x[:, self._random.permutation(x.shape[1])[: 4 * _STARTS]]
        x = self._on_the_surface(centre + factor * (x - centre))
        relations = problem.typed_required["starts"]
        slacks = InFloats([g.slack for g in relations])(centre + (x - centre) / factor)
        spare = 1e-12 * (abs(slacks).max(axis=1, keepdims=True, initial=0) + abs(centre).max())
        is_exact = not any(
            g.slack.inputs >> i & 1 for g in relations for i in problem.typed.algebraic
        )
        is_exact |= not any(
            f.inputs >> len(problem.kept) for f in problem.reduction.lifted.values()
        )
        x = x[:, (slacks + spare >= 0).all(axis=0) & np.isfinite(x).all(axis=0) & is_exact]
        return x[:, np.argsort(-np.linalg.norm((x - centre) / self._sizes[:, None], axis=0))]

    def _perturbed(self, x: Array) -> Array:
        """Offsets of the first few, each with some extreme of the perturbations."""
        problem, x = self._problem, x[:, : self._count].copy()
        extremes = extreme_perturbations(problem.system)[:, :_MOST_SIGNALS]
        rows = [
            self._n + problem.typed.perturbations.index(k) for k in problem.system.perturbations
        ]
        x[rows] = extremes[:, np.arange(x.shape[1]) % extremes.shape[1]]
        if problem.typed.clock is not None:
            x[problem.typed.clock] = 0
        return x - self.origin[:, None]

    def _integrators(
        self, flow: Any, has_ended: Callable[[Array], Array], until: float = np.inf
    ) -> Iterator[Integrator]:
        """A rough one, and a close one."""
        steps = _STEPS * (1 + 4 * flow.discrete) // (2 * flow.period.substeps if flow.period else 1)
        steps = max(steps, 8) * (_MORE_STEPS[0] if until < np.inf else 1)
        rough = Integrator(flow, has_ended, self._sizes, until, 1e-5, steps)
        if self._problem.reduction.shifts or self._statement.region.system.model.angles:
            rough = replace(rough, escape=np.inf)  # along which a state may go any distance
        yield rough
        yield replace(
            rough,
            target=lambda x: has_ended(x) | self._is_off(self.origin[:, None] + x),
            tolerance=1e-10,
            most_steps=_MORE_STEPS[1] * steps,
        )

    def _has_ended(self, x: Array, nearer: float = 1.0) -> Array:
        if self._target is None:
            return np.zeros(x.shape[1], bool)
        kept, angles = (
            self._to_kept @ x[: self._n],
            list(self._statement.region.system.model.angles),
        )
        kept[angles] -= math.tau * np.round(kept[angles] / math.tau)
        return self._target.holds(nearer * kept)

    def _lost(self, offsets: Array) -> Iterator[Failure]:
        looks: list[tuple[float, Sequence[Outcome]]] = [(1, (*_PLAIN, Outcome.SETTLED_ELSEWHERE))]
        if self._problem.is_timed:
            looks = [(1, _PLAIN)]
        elif self._problem.reduction.lifted:  # a dropped state may fail well within the region
            looks.append((_NEARER, _PLAIN))
        clock = self._flow.clock
        for nearer, sought in looks:
            left, has_ended = offsets, partial(self._has_ended, nearer=nearer)
            for integrator in self._integrators(self._flow, has_ended, self._until / self._unit):
                outcomes, times = follow(integrator, left, _NO_SIGNAL)
                times = times * self._unit + (0 if clock is None else left[clock])
                is_lost = np.isin(outcomes, sought) & (times <= self._until)
                left, outcomes = left[:, is_lost], outcomes[is_lost]
            for start, outcome in zip(left.T, outcomes, strict=True):
                yield start, Outcome(outcome).in_words

    def _late(self, offsets: Array) -> Iterator[Failure]:
        flow, relations = self._flow, self._problem.typed_required["settles"]
        deadline = to_float(bounds_of(self._problem.times["within"])[1])
        deadline, end = deadline / self._unit, self._until / self._unit
        slacks = InFloats([g.slack for g in relations])
        spare = _LATE * abs(slacks(self.origin[:, None]))
        for integrator in self._integrators(
            flow, lambda x: self._has_ended(x, _NEARER), 2 * deadline
        ):
            is_late = np.zeros(offsets.shape[1], bool)

            def look(x: Array, index: Array, t: Array, is_late: Array = is_late) -> None:
                is_outside = (slacks(flow.inputs(x)) < -spare).any(axis=0)
                is_late[index] |= (deadline <= t) & (t <= end) & is_outside

            follow(replace(integrator, monitor=look), offsets, _NO_SIGNAL)
            offsets = offsets[:, is_late]
        for start in offsets.T:
            yield start, "was outside 'settles' after its deadline"

    def _never_reaching(self, offsets: Array) -> Iterator[Failure]:
        """Those that miss the set by more than its slack changes from one look to the next."""
        flow, end = self._flow, self._until / self._unit
        slacks = InFloats([g.slack for g in self._problem.typed_required["reaches"]])
        last = slacks(flow.inputs(offsets)).min(axis=0)
        best = last.copy()

        def look(x: Array, index: Array, t: Array) -> None:
            now = slacks(flow.inputs(x)).min(axis=0)
            best[index] = np.maximum(best[index], now + abs(now - last[index]))
            last[index] = now

        if flow.period:  # whose plant may meet it between two samples
            return
        integrator = replace(list(self._integrators(flow, self._has_ended, end))[-1], monitor=look)
        times = follow(
            integrator, offsets, replace(_NO_SIGNAL, dwell=max(end / _LOOKS, flow.discrete))
        )[1]
        for start in offsets.T[(best < 0) & (times >= end)]:
            yield start, "did not meet 'reaches' in time"

    def _at_rest(self) -> Array:
        """Before the fault: the typed point if that is at rest, and else the proof's point."""
        statement, problem = self._statement, self._problem
        assert problem.fault is not None and statement.certificate.clearing is not None
        model, algebraic = problem.fault.typed.get("before", (problem.typed, problem.algebraic))
        x, flow = self.origin[:, None].copy(), self._flow_of(model, algebraic)
        x[: self._n, 0] = [float(constant_value(each)[0]) for each in model.guess]
        rates = abs(flow.velocity(x - self.origin[:, None], None))
        nudged = abs(flow.velocity(x - self.origin[:, None] + 1e-9 * np.diag(self._sizes), None))
        is_at_rest = (rates.max(axis=1) <= nudged.max(axis=1) / 100)[: self._n].all()
        if problem.fault.start is not None or not is_at_rest:
            kept, proof = (
                self.origin[list(problem.reduction.kept), None],
                statement.certificate.clearing,
            )
            if problem.fault.before or problem.is_timed:
                from roa_cli.trusted.rules.requirements.cleared_faults import rest_of

                box = rest_of(statement, proof, proof.covers[0].stepping.metric.reach()).box
                kept = np.array([[to_float(sum(side) / 2)] for side in box])
            x[: self._n] = in_typed_states(problem, kept)[: self._n]
        return flow.inputs(x - self.origin[:, None]) - self.origin[:, None]

    def _not_cleared(self) -> Iterator[Failure]:
        assert self._problem.fault is not None
        model, algebraic = self._problem.fault.typed["during"]
        start, needed = self._at_rest(), to_float(bounds_of(self._problem.times["clears"])[0])
        during = self._flow_of(model, algebraic)
        needed = math.floor(needed / self._unit) if during.period else needed
        if not model.perturbation_constraints:  # its ranges may have moved
            middles = [
                sum(float(constant_value(end)[0]) for end in ends) / 2 for ends in model.ranges
            ]
            start[self._n :, 0] = middles - self.origin[self._n :]
            start[[] if during.clock is None else during.clock] = 0
        elif model.perturbations:
            return
        # Across a change of its equation, a root is followed in small changes of the parameters.
        start = _continued(self._flow, during, start, self._sizes, model.algebraic)
        seen = [(start, np.zeros(1))]
        integrator = list(self._integrators(during, lambda x: np.zeros(x.shape[1], bool), needed))[
            -1
        ]
        integrator = replace(integrator, monitor=lambda x, _, t: seen.append((x, t)))
        steps = replace(_NO_SIGNAL, dwell=max(needed / 32, model.discrete))
        outcome, time = follow(integrator, start, steps) if needed else ([Outcome.UNDECIDED], [0])
        if outcome[0] in _PLAIN and time[0] < _DURATIONS[0] * needed:
            yield start[:, 0], f"{Outcome(outcome[0]).in_words} during the fault"
        points, times = (np.hstack(each) for each in zip(*seen, strict=True))
        last = [
            np.flatnonzero(times <= (k if k < 0.9 or not model.discrete else 1) * needed)[-1]
            for k in _DURATIONS
        ]
        cleared = points[:, last]
        cleared = _continued(during, self._flow, cleared, self._sizes, model.algebraic)
        cleared[[i for i in range(self._n, len(cleared)) if i != during.clock]] = 0
        for start, words in self._lost(cleared[:, np.isfinite(cleared).all(axis=0)]):
            yield start, f"{words} after the fault was cleared there"


def _reach_in_time(statement: Statement) -> Array:
    """Each state's size, as the proof measures it."""
    certificate = statement.certificate
    covers = *certificate.covers, *(certificate.clearing.covers if certificate.clearing else ())
    frames: list[Any] = [each.stepping.metric for each in covers]
    frames += [each.frame for each in statement.region.set.parts()]
    return np.array(
        [*map(to_float, frames[0].reach())] if frames else [0.0] * len(statement.problem.kept)
    )


def _continued(old: Any, new: Any, offsets: Array, sizes: Array, unknowns: Sequence[int]) -> Array:
    """With the algebraic states moved from the roots of one flow's equations to the other's."""
    x = old.inputs(offsets)
    for share in np.linspace(0, 1, 17)[1:] if unknowns else ():
        mixed = partial(lambda x, k: (1 - k) * old.equations(x) + k * new.equations(x), k=share)
        x = solved(mixed, x, list(unknowns), sizes)
    return x - old.origin


def _off_surface(terms: Sequence[Sequence[Node]], nearby: Array) -> Callable[[Array], Array]:
    sums = [InFloats(each) for each in terms]
    sizes = [np.nan_to_num(abs(each(nearby)).sum(axis=0)).max() for each in sums]

    def test(x: Array) -> Array:
        off = (
            abs((parts := f(x)).sum(axis=0)) > _OFF_SURFACE * (k + abs(parts).sum(axis=0))
            for f, k in zip(sums, sizes, strict=True)
        )
        return np.any([np.zeros(x.shape[1], bool), *off], axis=0)

    return test


@np.errstate(all="ignore")
def failure_as_typed(statement: Statement, original: Any = None) -> dict[str, Any] | None:
    """A start from which what the user gave fails a claim, if one is seen."""
    look, problem = LastLook(statement, original), statement.problem
    for offsets, outcome in look.failures():
        names = *problem.states, *problem.typed.perturbations
        return {
            "state": dict(zip(names, (look.origin + offsets).tolist(), strict=True)),
            "outcome": outcome,
        }
    return None


def require_no_failure(statement: Statement, original: Any = None) -> None:
    """`original` is the Python function that the formulas were traced from, if there is one."""
    if found := failure_as_typed(statement, original):
        raise SolverError(
            f"a claim passed the checker, but from {point_in_words(found['state'])} a simulation "
            f"of the equations as typed {found['outcome']}. This is a fault in roa, and nothing "
            "was written. Please report it, with the problem file."
        )
