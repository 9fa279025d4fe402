"""A system as nodes of the graph. Its inputs are the states, and then the perturbations."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

from roa_cli.trusted.arithmetic import functions
from roa_cli.trusted.model.graph import Graph, Node, Op, reachable


@dataclass(frozen=True)
class Relation:
    """`slack` >= 0, or > 0 if it is strict; or, as an equality, `slack` = 0."""

    slack: Node
    text: str
    place: str
    strict: bool = False


@dataclass(frozen=True)
class Sampling:
    """A controller that acts once a period. From `rates` on, the formulas also read the outputs
    that act on the plant, as further inputs after the perturbations.
    """

    period: Node
    delay: Node  # the number 0; the same node as `period`; or else strictly between them
    outputs: tuple[Node, ...]
    steps: tuple[Node, ...]  # of each state at a sample, which are 0 for the plant's
    held: tuple[int, ...]  # the state of each output, if there is a delay
    rates: tuple[Node, ...]  # of each state between samples, which are 0 for the controller's
    constraints: tuple[Relation, ...]
    defined: tuple[Node, ...]  # what must have a value too
    settles: tuple[Relation, ...]  # as required
    waits: int = 0  # whole periods, in states of the controller, before that delay begins

    @property
    def legs(self) -> int:
        """The parts of a period through which the outputs stay the same."""
        return 2 if self.held and self.delay is not self.period else 1

    @property
    def roots(self) -> list[Node]:
        slacks = (each.slack for each in self.constraints)
        return [*self.outputs, *self.steps, *self.rates, *slacks, *self.defined]


@dataclass(frozen=True)
class Model:
    graph: Graph = field(default_factory=Graph)
    states: tuple[str, ...] = ()
    perturbations: tuple[str, ...] = ()  # uncertain parameters too
    uncertain: frozenset[str] = frozenset()  # those that are constant in time
    discrete: bool = False
    dynamics: tuple[Node, ...] = ()  # each state's derivative; or, in discrete time, its increment
    guess: tuple[Node, ...] = ()  # the equilibrium as typed
    ranges: tuple[tuple[Node, Node], ...] = ()
    perturbation_constraints: tuple[Relation, ...] = ()
    constraints: tuple[Relation, ...] = ()
    # Formulas that must have a value too: the parts of equations, and the definitions.
    parts: tuple[Node, ...] = ()
    definitions: tuple[Node, ...] = ()
    algebraic: tuple[int, ...] = ()  # the states that an equation fixes; their `dynamics` are 0
    angles: tuple[int, ...] = ()  # the states of which a whole turn changes nothing
    sampling: Sampling | None = None  # then `dynamics` only say where the loop is at rest
    # The values of parameters and definitions by name, as typed. A reduction leaves them alone.
    named: Mapping[str, Node] = field(default_factory=dict, compare=False)
    # The perturbation that is the time, if there is one. A rule that knows nothing of time takes it
    # for any signal within its range, which is sound.
    time: str = ""
    period: Node | None = None  # with which the formulas repeat in time
    # For each perturbation that stands for the error of a `round` or a `floor`: that error.
    roundings: Mapping[str, Node] = field(default_factory=dict)
    # What a flowpipe keeps the range of. As a sampled plant's formulas, these may read the outputs.
    quantities: Mapping[str, Node] = field(default_factory=dict)  # those of a result's `peaks`
    settles: tuple[Relation, ...] = ()  # as required

    @property
    def inputs(self) -> int:
        return len(self.states) + len(self.perturbations)

    @property
    def clock(self) -> int | None:
        """The input that is the time."""
        return len(self.states) + self.perturbations.index(self.time) if self.time else None

    @property
    def constants(self) -> list[str]:
        """The uncertain parameters that have more than one value."""
        pairs = zip(self.perturbations, self.ranges, strict=True)
        return [name for name, (low, high) in pairs if name in self.uncertain and low is not high]

    @property
    def disturbances(self) -> list[str]:
        """The perturbations that vary in time, in ways that are not known."""
        return [k for k in self.perturbations if k not in self.uncertain and k != self.time]

    @property
    def watched(self) -> list[Node]:
        """The quantities, and then the slacks of `settles`."""
        return [*self.quantities.values(), *(each.slack for each in self.settles)]

    @property
    def roots(self) -> list[Node]:
        """All that must have a value along a trajectory."""
        slacks = (each.slack for each in self.constraints)
        return [*self.dynamics, *slacks, *self.parts, *self.definitions]

    @property
    def noise_in_control(self) -> list[str]:
        """The perturbations that vary in time, and that a sampled controller reads."""
        read = (*self.sampling.outputs, *self.sampling.steps) if self.sampling else ()
        return [
            name
            for i, name in enumerate(self.perturbations, len(self.states))
            if name not in self.uncertain and any(each.inputs >> i & 1 for each in read)
        ]

    def changed(self, change: Callable[[Sequence[Node]], Sequence[Node]]) -> "Model":
        """With each formula of the inputs put through a function, which takes several at once."""

        def nodes(each: Sequence[Node]) -> tuple[Node, ...]:
            return tuple(change(each))

        def by_name(each: Mapping[str, Node]) -> dict[str, Node]:
            return dict(zip(each, change(list(each.values())), strict=True))

        def relations(each: Sequence[Relation]) -> tuple[Relation, ...]:
            pairs = zip(each, change([g.slack for g in each]), strict=True)
            return tuple(replace(g, slack=slack) for g, slack in pairs)

        own = self.sampling and replace(
            self.sampling,
            outputs=nodes(self.sampling.outputs),
            steps=nodes(self.sampling.steps),
            rates=nodes(self.sampling.rates),
            constraints=relations(self.sampling.constraints),
            defined=nodes(self.sampling.defined),
            settles=relations(self.sampling.settles),
        )
        return replace(
            self,
            dynamics=nodes(self.dynamics),
            constraints=relations(self.constraints),
            parts=nodes(self.parts),
            definitions=nodes(self.definitions),
            sampling=own,
            named=by_name(self.named),
            roundings=by_name(self.roundings),
            quantities=by_name(self.quantities),
            settles=relations(self.settles),
        )

    def with_perturbation(self, name: str, low: Node, high: Node, is_constant: bool) -> "Model":
        """It is the last one, and a controller's outputs move up to make room for it."""
        outputs = range(
            self.inputs, self.inputs + len(self.sampling.outputs if self.sampling else ())
        )
        moved = {i: self.graph.input(i + 1) for i in outputs}
        return replace(
            self.changed(lambda roots: self.graph.substituted(roots, moved)) if moved else self,
            perturbations=(*self.perturbations, name),
            uncertain=self.uncertain | {name} if is_constant else self.uncertain,
            ranges=(*self.ranges, (low, high)),
        )

    def substituted(self, values: Mapping[Any, Node]) -> "Model":
        return replace(
            self,
            dynamics=tuple(self.graph.substituted(self.dynamics, values)),
            perturbation_constraints=rewritten(self.graph, self.perturbation_constraints, values),
            constraints=rewritten(self.graph, self.constraints, values),
            parts=tuple(self.graph.substituted(self.parts, values)),
            definitions=tuple(self.graph.substituted(self.definitions, values)),
        )


def rewritten(
    graph: Graph, relations: Sequence[Relation], values: Mapping[Any, Node]
) -> tuple[Relation, ...]:
    slacks = graph.substituted([each.slack for each in relations], values)
    return tuple(replace(each, slack=g) for each, g in zip(relations, slacks, strict=True))


def partial_nodes(roots: Sequence[Node]) -> list[Node]:
    """The operations that have no value for some states."""
    return [
        node
        for node in reachable(roots)
        if node.inputs
        and (node.op == Op.SOLVED or (node.op == Op.FUNCTION and node.data in functions.PARTIAL))
    ]


def jumps(roots: Sequence[Node]) -> list[Node]:
    return [n for n in reachable(roots) if n.op == Op.WHERE and n.arguments[0].inputs]
