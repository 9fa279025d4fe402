"""The rule that lets a piece be proved with a simple formula in place of a neural network."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from flint import fmpq

from roa_cli.errors import require
from roa_cli.trusted.archive.expansions import OnCube
from roa_cli.trusted.archive.intervals.enclosing import Boxes, Varying
from roa_cli.trusted.archive.intervals.float_intervals import Intervals
from roa_cli.trusted.archive.intervals.interval_field import OnBoxes, holds_throughout
from roa_cli.trusted.arithmetic.ball_bounds import quick_range
from roa_cli.trusted.arithmetic.inequality import ball
from roa_cli.trusted.arithmetic.polynomial import Array, Poly
from roa_cli.trusted.conditions.branch import as_evidence
from roa_cli.trusted.conditions.frame import Frame
from roa_cli.trusted.conditions.local import slacks_on
from roa_cli.trusted.model.expansion import is_plain, system_of
from roa_cli.trusted.model.formula import Names, Parser
from roa_cli.trusted.model.graph import Evaluation, Node, Op, reachable
from roa_cli.trusted.model.neurons import ACTIVATIONS, hidden_layers
from roa_cli.trusted.model.system import System
from roa_cli.trusted.model.typed import Model, partial_nodes


@dataclass(frozen=True)
class Surrogate:
    """Simple formulas that the networks' signals follow on a piece, to within `errors`."""

    steps: tuple[str, ...]  # a1, a2, ...: of the states x1, x2, ... The last are the fits.
    errors: tuple[fmpq, ...]
    tree: str  # of the boxes that show it


@as_evidence()
def _fits(system: System, surrogate: Surrogate) -> list[Node]:
    """Its last steps: one for each entry of the networks' signals."""
    graph, count = system.model.graph, sum(each.size for each in signals(system.model))
    require(
        0 < count == len(surrogate.errors) <= len(surrogate.steps),
        "its surrogate does not have a formula and an error for each signal of a network",
    )
    names = Names(graph, {f"x{i + 1}": graph.input(i) for i in range(len(system.states))})
    for number, step in enumerate(surrogate.steps, 1):
        names.values[f"a{number}"] = Parser(step, names).formula()
    return list(names.values.values())[-count:]


@as_evidence()
def replaced(system: System, surrogate: Surrogate) -> System:
    """Each signal is its fit plus a new perturbation. Only the plain constraints stay."""
    model, graph, number = system.model, system.model.graph, system.model.graph.number
    errors = {f"error_{k}": (-e, e) for k, e in enumerate(surrogate.errors, 1)}
    sums = (
        graph.minus(fit, graph.input(i))
        for i, fit in enumerate(_fits(system, surrogate), model.inputs)
    )
    model = replace(
        model,
        perturbations=(*model.perturbations, *errors),
        ranges=tuple((number(a), number(b)) for a, b in (*system.box, *errors.values())),
        constraints=tuple(each for each in model.constraints if is_plain(each.slack)),
        definitions=tuple(each for each in model.definitions if partial_nodes([each])),
    )
    values = {
        each: graph.joined([next(sums) for _ in range(each.size)], each.shape)
        for each in signals(model)
    }
    return system_of(model.substituted(values))


class Gaps:
    """On boxes of a frame: each signal less its fit, and each constraint that is not plain."""

    def __init__(
        self, system: System, surrogate: Surrogate, frame: Frame, slacks: Sequence[Poly]
    ) -> None:
        """`slacks` are in z. A box on which one is negative does not count."""
        model, graph, n = system.model, system.model.graph, len(frame.centre)
        gaps = graph.minus(graph.joined(signals(model)), graph.joined(_fits(system, surrogate)))
        limits = [each.slack for each in model.constraints if not is_plain(each.slack)]
        self._program = Evaluation([graph.joined([gaps, *limits])], "intervals")
        self._field, self._errors = OnBoxes(system, frame), Intervals.of(surrogate.errors)
        self._slacks = [OnCube(g) for g in (ball(n), *slacks) if quick_range(g, n)[0] <= 0]

    def counted(self, centres: Array, radii: Array) -> Array:
        rows, n = np.arange(centres.shape[1]), self._field.states
        for slack in self._slacks:
            rows = rows[~(slack(centres[:n, rows], radii[:n, rows])[1].high[0] < 0)]
        return rows

    def values(self, centres: Array, radii: Array) -> Varying:
        return Boxes(self._field.placed(centres, radii), radii).evaluate(self._program)[0]

    @np.errstate(all="ignore")
    def __call__(self, centres: Array, radii: Array) -> tuple[Array, Array]:
        decided, count = np.ones(centres.shape[1], bool), len(self._errors.middle)
        if len(rows := self.counted(centres, radii)):
            found = self.values(centres[:, rows], radii[:, rows]).bounds(radii[:, rows])
            near, kept = found[:count].size < self._errors.low, found[count:].low > 0
            decided[rows] = near.all(axis=0) & kept.all(axis=0)
        return decided, radii


def check_surrogate(
    system: System, surrogate: Surrogate, frame: Frame, cuts: Sequence[Poly]
) -> System:
    """Returns a system whose proof, on this frame and within these cuts, holds of the true one.

    Within the walls, each signal has a value, and is nearer to its fit than its error. So a true
    trajectory is one of the new system, with the gaps as its new perturbations, for as long as it
    is within the walls. The constraints that the new system lacks hold on the same boxes. A
    definition that it lacks has a value everywhere.
    """
    require(
        not system.boundaries, "a surrogate cannot show that an invariant boundary holds the state"
    )
    found = replaced(system, surrogate)
    gaps = Gaps(system, surrogate, frame, slacks_on(found, frame, cuts))
    require(
        holds_throughout(gaps, surrogate.tree, system.first_atom),
        "a network is not proved to be near its surrogate, and within its limits, on one of its "
        "boxes",
    )
    return found


def signals(model: Model) -> list[Node]:
    """What the dynamics read of their networks: each last layer, or else the last function of it
    alone, such as a saturation. Stored surrogates depend on this choice and its order.
    """
    neurons, outputs, found = hidden_layers(model.dynamics), set[Node](), set[Node]()
    for node in reachable(model.dynamics):
        read = {each for each in node.arguments if each.inputs}
        if node in neurons or not read or not all(a in neurons or a in outputs for a in read):
            continue
        (neurons if read & neurons and node.op != Op.PRODUCT else outputs).add(node)
        if node in outputs and (read & neurons or node.op in (*ACTIVATIONS, Op.MIN)):
            found.add(node)
    return [node for node in reachable(model.dynamics, found.__contains__) if node in found]
