"""What the flowpipes of a requirement start from and end in, and what is known from there on."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from flint import fmpq

from roa_cli.errors import require
from roa_cli.trusted.arithmetic import functions
from roa_cli.trusted.arithmetic.box_unions import CUBE, Tree
from roa_cli.trusted.arithmetic.cell_trees import Cube
from roa_cli.trusted.arithmetic.polynomial import Array, Interval, to_float
from roa_cli.trusted.certificate import FlowpipeCover, HasLevel
from roa_cli.trusted.conditions.frame import Frame
from roa_cli.trusted.conditions.taped import perturbations_of, states_of
from roa_cli.trusted.model.system import System
from roa_cli.trusted.model.typed import Model
from roa_cli.trusted.parts import Part
from roa_cli.trusted.rules import cores, pieces

if TYPE_CHECKING:
    from roa_cli.trusted.checker import CheckCache
    from roa_cli.trusted.statement import Statement

_THIN = fmpq(1, 2**50)  # of a state's size: the width that stands for none
_LIFT = 1 + 2.0**-30


def cube_around(box: Sequence[Interval], sizes: Sequence[fmpq]) -> tuple[Frame, list[int]]:
    """A frame whose cube holds the box; and the states along which that is wide, which come first.
    A side that is tiny beside its state's size counts as thin.
    """
    least = [_THIN * each for each in sizes]
    wide = [i for i, (low, high) in enumerate(box) if high - low > least[i]]
    order = [*wide, *(i for i in range(len(box)) if i not in wide)]
    halves = [max((high - low) / 2, each) for (low, high), each in zip(box, least, strict=True)]
    axes = tuple(tuple(half / CUBE * int(i == j) for j in order) for i, half in enumerate(halves))
    return Frame(tuple((low + high) / 2 for low, high in box), axes), wide


def require_within(box: Sequence[Interval], cube: Frame) -> None:
    centre, halves = cube.locate([sum(side) / 2 for side in box]), [(b - a) / 2 for a, b in box]
    for z, row in zip(centre, cube.inverse, strict=True):
        reach = sum(abs(a) * half for a, half in zip(row, halves, strict=True))
        require(abs(z) + reach <= CUBE, "its cells leave out some of the starts")


def proved_boxes(model: Model, cover: FlowpipeCover) -> Tree:
    cube = Cube(cover.wide + len(model.constants), cover.wide, cover.slabs)
    return cube.proved_boxes(cover.tree, to_float(CUBE))


def constant_ranges(system: System) -> dict[str, Interval]:
    pairs = zip(system.perturbations, system.box, strict=True)
    return {name: ends for name, ends in pairs if name in system.uncertain}


def targets_of(statement: "Statement") -> list[tuple[dict[str, Interval], list[Part]]]:
    """The region's sets, for each case. An ellipsoid serves them all. A product of groups' regions
    does not serve.

    No trajectory is proved to keep an invariant boundary outside those sets, so there may be none.
    """
    require(not statement.system.boundaries, "its equilibrium lies on the boundary of a constraint")
    region = statement.region
    shared = list(region.members[-1].parts()) if statement.certificate.ellipsoid else []
    unions = zip(region.cases, region.of_cases.members, strict=True)
    found = [(dict(case.ranges), [*own.parts(), *shared]) for case, own in unions]
    return found or [({}, shared)]


@dataclass(frozen=True)
class Targets:
    """Of one cover, in one case of a statement. With no cases, there is only the ellipsoid."""

    statement: "Statement"
    case: int
    leads_to: tuple[int, ...]
    into_ellipsoid: bool

    @staticmethod
    def of_each(statement: "Statement", covers: Sequence[FlowpipeCover]) -> list["Targets"]:
        """A state is proved for every value of the constants only if it is proved in every case."""
        require(
            len(covers) == max(len(statement.certificate.cases), 1),
            "it needs a proof for each case",
        )
        return [Targets(statement, k, c.leads_to, c.into_ellipsoid) for k, c in enumerate(covers)]

    @property
    def system(self) -> System:
        cases = self.statement.certificate.cases
        return self.statement.system.within(cases[self.case].ranges if cases else {})

    def _premises(
        self, leads_to: Sequence[int], cache: "CheckCache | None" = None
    ) -> pieces.Premises:
        case, equilibrium = self.statement.certificate.cases[self.case], self.statement.equilibrium
        require(all(k < len(case.pieces) for k in leads_to), "it leads to no piece of its case")
        earlier = [case.pieces[k] for k in leads_to]
        return pieces.Premises(self.system, equilibrium, case.core, earlier, cache and cache.memo)

    @property
    def parts(self) -> list[Part]:
        certificate, members = self.statement.certificate, self.statement.region.members
        own = self._premises(self.leads_to).proved if certificate.cases else []
        # With invariant boundaries, the ellipsoid's set is an intersection of several parts.
        has_ellipsoid = self.into_ellipsoid and certificate.ellipsoid and not self.system.boundaries
        return [*own, *(members[-1].parts() if has_ellipsoid else ())]

    def ranges(self, cache: "CheckCache") -> Array | None:
        """Of `Model.watched`, on every trajectory from the targets. None if a rule finds none."""
        from roa_cli.trusted.rules.reach import hull, no_ranges

        system, statement = self.system, self.statement
        if self.into_ellipsoid:
            return None
        if not statement.certificate.cases:
            return no_ranges(sum(each.size for each in system.model.watched))
        case, found, left = statement.certificate.cases[self.case], [], set(self.leads_to)
        verdict, proof = cache.core(system, statement.equilibrium, case.core), case.core.proof
        if verdict.throughout is not None:
            found.append(verdict.throughout)
        elif proof is None or proof.is_moving or system.model.sampling:
            return None
        else:
            own = cores.level_set_of(statement.equilibrium, proof)
            found.append(_on_ball(system, own.frame, own.radius))
        while left:  # a piece leads only to earlier ones
            left.remove(last := max(left))
            piece = self._premises([last]).earlier[0]
            left |= set(piece.leads_to)
            if isinstance(piece, HasLevel):
                found.append(_on_ball(system, piece.frame))
            elif ranges := getattr(pieces.rule_named(piece.rule), "ranges", None):
                found.append(ranges(piece, self._premises(piece.leads_to, cache)))
            else:
                return None
        return hull(found)


@functions.precise()
def _on_ball(system: System, frame: Frame, radius: Sequence[fmpq] = ()) -> Array:
    """Its true centre is within `radius` of the frame's."""
    from roa_cli.trusted.conditions.loops import box_of
    from roa_cli.trusted.taylor import layouts
    from roa_cli.trusted.taylor.outputs import output_models
    from roa_cli.trusted.taylor.tape import Recorder

    model, n, table = system.model, len(system.states), layouts.products(0)
    recorder, box = Recorder(model.inputs), box_of(model, constant_ranges(system))
    inputs = [*states_of(frame, recorder.inputs[:n]), *perturbations_of(box, recorder.inputs[n:])]
    tape = recorder.tape(recorder.formulas(model.watched, inputs))
    shift = sum(abs(a) * r for row in frame.inverse for a, r in zip(row, radius, strict=False))
    noise, terms = 1.0 * (np.arange(model.inputs) >= n), np.zeros((1, model.inputs, 1))
    size = np.array([(1 + to_float(fmpq(shift))) * _LIFT])
    middles, rests = output_models(tape, table, terms, noise, n, size)[0].T
    halves = (rests + 2.0**-44 * abs(middles)) * _LIFT
    return np.array([middles - halves, middles + halves])
