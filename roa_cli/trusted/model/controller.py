"""A plant under a sampled controller, as a map from one sample to the next.

No formula gives that map. The model's own `dynamics` are Euler's steps, which say only where the
loop is at rest and how large its states are. Its `sampling` is what is followed and proved.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace

from roa_cli.trusted.model.graph import Graph, Node, Op
from roa_cli.trusted.model.typed import Model, Relation, Sampling, rewritten


def at_a_sample(model: Model, outputs: Sequence[Node], held: Sequence[int]) -> dict[int, Node]:
    """What acts on the plant just after a sample, by input: the held values, or else the new."""
    values = [model.graph.input(i) for i in held] or outputs
    return dict(enumerate(values, model.inputs))


def sampled(
    plant: Model,
    period: Node,
    delay: Node,
    outputs: Sequence[Node],
    later: Mapping[int, Node],
    held: Sequence[int],
    settles: Sequence[Relation],
    waits: int,
) -> Model:
    """The plant's formulas read the outputs as further inputs. `later` has the next value of each
    state of the controller, and `held` the state in which each output waits, if there is a delay.
    """
    graph: Graph = plant.graph
    values = {**later, **dict(zip(held, outputs, strict=False))}
    steps = tuple(
        graph.minus(values[i], graph.input(i)) if i in values else graph.number(0)
        for i in range(len(plant.states))
    )
    resting = graph.substituted(plant.dynamics, dict(enumerate(outputs, plant.inputs)))
    dynamics = tuple(
        steps[i] if i in values else graph.node(Op.TIMES, [period, f])
        for i, f in enumerate(resting)
    )
    defined = (*plant.parts, *plant.definitions)
    sampling = Sampling(
        period, delay, tuple(outputs), steps, tuple(held), plant.dynamics, plant.constraints,
        defined, tuple(settles), waits,
    )  # fmt: skip
    acting = at_a_sample(plant, outputs, held)
    return replace(
        plant,
        discrete=True,
        dynamics=dynamics,
        constraints=rewritten(graph, plant.constraints, acting),
        parts=(),
        definitions=tuple(graph.substituted(defined, acting)),
        algebraic=(),
        sampling=sampling,
    )
