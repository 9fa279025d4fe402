"""The true dynamics in floats.

States are offsets from the equilibrium. The shift is made exactly, before anything is rounded, so
a small region far from the origin loses no digits.
"""

import math
from collections.abc import Callable, Sequence
from copy import copy
from functools import cached_property

import numpy as np

from roa_cli.analysis.period_map import Period
from roa_cli.trusted.arithmetic import functions
from roa_cli.trusted.arithmetic.polynomial import Array, Evaluator, Poly, about, to_float
from roa_cli.trusted.conditions.frame import Vector
from roa_cli.trusted.model.floating import InFloats
from roa_cli.trusted.model.graph import Graph, Node, Op, reachable
from roa_cli.trusted.model.system import System
from roa_cli.trusted.model.typed import Model, jumps

STEP = 1e-100  # of the complex-step derivative


_MOST_FACTORED = 200  # terms of a divisor
_RAMP = 1e-4  # of a jump's argument: a flow is followed across it on so steep a line


def _leads(graph: Graph, node: Node) -> list[Node]:
    """The formulas whose signs choose a node's branch."""
    if node.op in (Op.MAX, Op.MIN, Op.SAT):
        return [graph.minus(node.arguments[0], other) for other in node.arguments[1:]]
    kinked = node.op == Op.WHERE or (node.op == Op.FUNCTION and node.data == functions.ABS)
    return list(node.arguments[:kinked])


def ramps_of(model: Model, probes: Array) -> dict[Node, Array]:
    """A trajectory that slides along a jump would chatter, so each becomes a ramp of this width.

    `probes` are inputs: the equilibrium, and then some points near it.
    """
    ramps = {}
    for jump in jumps(model.dynamics):
        if jump.arguments[0].inputs % (1 << len(model.states)):
            sizes = np.nan_to_num(abs(InFloats(jump.arguments[:1])(probes)))
            at_home, nearby = sizes[:, :1], sizes.max(axis=1, keepdims=True)
            ramps[jump] = _RAMP * np.where(at_home > 1e-9 * nearby, at_home, nearby / 100 + 1e-100)
    return ramps


class Flow:
    """Arrays are (variables, points) throughout. A map's velocity is its increment."""

    def __init__(self, system: System, origin: Vector) -> None:
        self.system, self._origin = system, origin
        self.states, self.discrete = len(system.states), system.discrete
        self._middles = np.array([[to_float(sum(ends) / 2)] for ends in system.box]).reshape(-1, 1)
        # Atoms of one depth do not depend on each other, so their arguments are found together.
        depths: dict[int, int] = {}
        for index, atom in system.moving_atoms.items():
            depths[index] = 1 + max(depths.get(i, 0) for i in system.depends_on(atom.argument))
        self.layers = []
        for depth in sorted(set(depths.values())):
            atoms = {i: system.moving_atoms[i] for i in depths if depths[i] == depth}
            self.layers.append((list(atoms), self.evaluator([a.argument for a in atoms.values()])))
        used = set().union(*map(system.depends_on, system.dynamics))
        self._cancelled = [index for index in depths if index not in used]
        self._dynamics = self.evaluator(system.dynamics)
        slacks = [each.slack for each in system.constraints]
        self.is_constrained = bool(slacks or system.curved)
        self._walls = self.evaluator([g for g in slacks if system.is_polynomial(g)])
        self._curved = [self.formula(g) for g in slacks if not system.is_polynomial(g)]
        self._boundaries = (
            self.evaluator([each.slack for each in system.boundaries])
            if system.boundaries
            else None
        )
        kinks = [a.argument for a in system.moving_atoms.values() if a.function == functions.ABS]
        self._kinks = self.evaluator(kinks)
        poles = [
            a.argument for a in system.moving_atoms.values() if a.function == functions.RECIPROCAL
        ]
        poles = [
            f
            for p in poles
            for f in ([g for g, _ in p.factor()[1]] if len(p) < _MOST_FACTORED else [p])
        ]
        self._divisors = self.evaluator(poles) if poles and not system.discrete else None
        self._start = np.array([[to_float(value)] for value in origin])
        self.on_graph = system.jumps or not system.is_expanded
        if not system.is_expanded:
            self._curved = [self.least_entry(each.slack) for each in system.curved]
        self.angles, model = list(system.model.angles), system.model
        self.period = (
            Period(model, np.vstack([self._start, self._middles])) if model.sampling else None
        )

    def wrapped(self, offsets: Array) -> Array:
        """With each angle on the turn nearest the equilibrium."""
        if self.angles:
            offsets = offsets.copy()
            offsets[self.angles] -= math.tau * np.round(offsets[self.angles] / math.tau)
        return offsets

    def is_sought(self, offsets: Array) -> Array:
        """Where a region is sought and measured: within one turn of each angle, and with each held
        output at a value that its controller can give.
        """
        found = np.asarray((abs(offsets[self.angles]) <= math.pi).all(axis=0))
        for i, low, high in self.period.held_ranges if self.period else ():
            found &= (low <= offsets[i]) & (offsets[i] <= high)
        return found

    def next_states(self, offsets: Array, perturbations: Array) -> tuple[Array, Array, int]:
        """A map's next states, which of those keep the constraints, and the steps to them. A loop
        that is sampled fast takes many periods at once.
        """
        if self.period is None:
            return (later := offsets + self.velocity(offsets, perturbations)), self.allows(later), 1
        later, kept = self._periods(offsets, perturbations)
        return later, kept & self.allows(later), self.period.stride

    @cached_property
    def _periods(self) -> Callable[[Array, Array], tuple[Array, Array]]:
        from roa_cli.analysis.compiled_periods import compiled_periods

        assert self.period is not None
        return compiled_periods(self.system, self._origin, self.period)

    @cached_property
    def rough(self) -> "Flow":
        """On the graph if that is quicker. It then loses digits very near the equilibrium."""
        system, found = self.system, copy(self)
        terms = sum(
            map(len, [*system.dynamics, *(a.argument for a in system.moving_atoms.values())])
        )
        found.on_graph |= terms > sum(
            node.size for node in reachable(system.model.dynamics) if node.inputs
        )
        return found

    def _inputs(self, offsets: Array, perturbations: Array) -> Array:
        others = np.broadcast_to(perturbations, (len(perturbations), offsets.shape[1]))
        return np.vstack([self._start + offsets, others])

    def entries(self, nodes: Sequence[Node]) -> Callable[[Array], Array]:
        """Formulas of the graph, as a function of offsets."""
        values = InFloats(nodes)
        return lambda x: values(self._inputs(x, self._middles))

    def least_entry(self, slack: Node) -> Callable[[Array], Array]:
        values = self.entries([slack])
        return lambda x: values(x).min(axis=0)

    @cached_property
    def _graph(self) -> InFloats:
        model = self.system.model
        probes = self._inputs(np.hstack([0 * self._start, np.eye(self.states)]), self._middles)
        ramps = {} if self.discrete else ramps_of(model, probes)
        return InFloats([*model.dynamics, *model.parts, *model.definitions], ramps)

    @cached_property
    def _graph_kinks(self) -> InFloats:
        model = self.system.model
        moving = (node for node in reachable(model.dynamics) if node.inputs)
        return InFloats([lead for node in moving for lead in _leads(model.graph, node)])

    def evaluator(self, polynomials: Sequence[Poly]) -> Evaluator:
        return Evaluator([about(self.system.approximate(p), self._origin) for p in polynomials])

    def values(self, offsets: Array, perturbations: Array) -> Array:
        """Of every variable that moves."""
        if len(self.system.variables) == self.states:
            return offsets
        values = np.empty((len(self.system.variables), offsets.shape[1]), offsets.dtype)
        values[: self.states] = offsets
        values[self.states : self.system.first_atom] = perturbations
        for indices, arguments in self.layers:
            for index, argument in zip(indices, arguments(values), strict=True):
                values[index] = functions.IN_FLOATS[self.system.moving_atoms[index].function](
                    argument
                )
        return values

    def formula(self, p: Poly) -> Callable[[Array], Array]:
        """A formula of the states, as a function of offsets."""
        evaluator = self.evaluator([p])
        return np.errstate(all="ignore")(lambda x: evaluator(self.values(x, self._middles))[0])

    def velocity(self, offsets: Array, perturbations: Array) -> Array:
        """Not finite where a formula has no value, even one that cancels."""
        if self.period is not None:
            return self.period.increments(self._inputs(offsets, perturbations))[0]
        if self.on_graph:
            found = self._graph(self._inputs(offsets, perturbations))
            return found[: self.states] + 0 * found[self.states :].sum(axis=0)
        values = self.values(offsets, perturbations)
        found = self._dynamics(values)
        return found + 0 * values[self._cancelled].sum(axis=0) if self._cancelled else found

    @np.errstate(all="ignore")
    def kinks(self, offsets: Array, perturbations: Array) -> Array:
        """The argument of each `abs`, whose sign says which branch holds."""
        if self.on_graph:
            return self._graph_kinks(self._inputs(offsets, perturbations))
        return self._kinks(self.values(offsets, perturbations))

    def is_regular(self, offsets: Array, perturbations: Array) -> Array | np.bool_:
        """Which states have each divisor's factors on the equilibrium's side of 0, which no flow
        can cross.

        A mass matrix's determinant is one, even where it cancels.
        """
        if self._divisors is None:
            return np.True_
        return (self._divisors(self.values(offsets, perturbations)) * self._sides > 0).all(axis=0)

    @cached_property
    def _sides(self) -> Array:
        assert self._divisors is not None
        return np.sign(self._divisors(self.values(0 * self._start, self._middles)))

    @np.errstate(all="ignore")
    def jacobians(self, offsets: Array, perturbations: Array) -> Array:
        """(points, states, states)."""
        n, count = offsets.shape
        moved = (offsets[:, None] + 1j * STEP * np.eye(n)[:, :, None]).reshape(n, -1)
        values = np.tile(perturbations, n) if perturbations.shape[1] > 1 else perturbations
        found = self.velocity(moved, values).imag.reshape(n, n, count).transpose(2, 0, 1) / STEP
        return np.where(abs(found) < STEP**1.3, 0, found)  # a cubic term leaves step^2 for zero

    @np.errstate(all="ignore")
    def allows(self, offsets: Array, curved: bool = True, closed: bool = False) -> Array:
        """Which states keep every constraint, apart from the boundaries. If `closed`, 0 will do."""
        keeps = np.greater_equal if closed else np.greater
        kept = np.all(keeps(self._walls(offsets), 0), axis=0)
        for slack in self._curved if curved else ():
            kept &= keeps(slack(offsets), 0)
        return kept

    def within_boundaries(self, offsets: Array, spare: Array | None = None) -> Array:
        """Which states are on the right side of every boundary, or within `spare` of that."""
        if self._boundaries is None:
            return np.ones(offsets.shape[1], bool)
        slack = (
            0 if spare is None else abs(self._boundaries(np.diag(spare))).sum(axis=1, keepdims=True)
        )
        return np.all(self._boundaries(offsets) >= -slack, axis=0)
