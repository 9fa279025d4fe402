"""The system on one frame as perturbed polynomial systems, one a cell.

Every later stage works on this, and knows nothing of the functions behind it.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import reduce
from itertools import product
from math import prod
from typing import TypeAlias

from flint import fmpq

from roa_cli.errors import require
from roa_cli.trusted.arithmetic import functions
from roa_cli.trusted.arithmetic.ball_bounds import root_above
from roa_cli.trusted.arithmetic.polynomial import (
    Poly,
    collect,
    constant_term,
    resized,
    ring,
    short_above,
    substitute,
    times,
    used_variables,
)
from roa_cli.trusted.conditions.branch import Branch, as_evidence
from roa_cli.trusted.conditions.cells import Cell, Term, covers, function_of, is_proved
from roa_cli.trusted.conditions.enclosure import AboutEquilibrium, Enclosure, OnFrame
from roa_cli.trusted.conditions.frame import EquilibriumEnclosure, Frame, Vector
from roa_cli.trusted.conditions.walls import merged
from roa_cli.trusted.model.atoms import Translation
from roa_cli.trusted.model.system import Constraint, System

Field: TypeAlias = tuple[Poly, ...]

BOTH_RANGES = "ranges"

_MOST_CORNER_PERTURBATIONS = 10


@dataclass(frozen=True)
class LocalCell:
    """Where no side is negative, the dynamics in z are a mean of the fields plus the sum of
    w_i errors[i] directions[i], for some |w_i| <= 1. A flow's are that times a positive factor.
    """

    name: str
    sides: Mapping[str, Poly]
    fields: Mapping[str, Field]  # by the signs of their corner; none if it is said to be empty
    errors: tuple[Poly, ...]  # by equation; about the equilibrium, polynomials in |z|
    kept: tuple[Poly, ...]  # positive only where the constraints that are not polynomial hold


@dataclass(frozen=True)
class LocalSystem:
    """The cells cover the unit ball where no wall or boundary is negative.

    The variables are z, and then the perturbations that stay variables, scaled to [-1, 1] and
    bound by `limits >= 0`.
    """

    states: int
    discrete: bool
    cells: tuple[LocalCell, ...]
    directions: tuple[Vector, ...]  # of each state, in z; no longer than 1
    limits: Mapping[str, Poly]
    walls: Mapping[str, Poly]  # all positive only where the polynomial constraints and cuts are
    boundaries: Mapping[str, Poly]  # which no trajectory within the walls makes negative


def walls_on(system: System, frame: Frame, cuts: Sequence[Poly] = ()) -> dict[str, Poly]:
    """The `walls` of the local system, without the work of the rest."""
    return _walls(Branch(system, frame, cuts))


def slacks_on(system: System, frame: Frame, cuts: Sequence[Poly]) -> list[Poly]:
    """The same before they are merged: one for each polynomial constraint and each cut."""
    branch = Branch(system, frame, cuts)
    return _inner(branch, branch.walls)


def inner_slacks(system: System, frame: Frame, constraints: Sequence[Constraint]) -> list[Poly]:
    """Polynomials in z that are no larger than these polynomial constraints' slacks."""
    if not constraints:
        return []
    branch = Branch(system, frame)
    return _inner(branch, [branch.translate(each.slack) for each in constraints])


def _enclosing(branch: Branch) -> OnFrame:
    return (AboutEquilibrium if branch.equilibrium else OnFrame)(branch)


def _inner(branch: Branch, slacks: Sequence[Poly]) -> list[Poly]:
    enclose, n = _enclosing(branch), len(branch.radius)
    return [resized(g.poly - enclose.pointwise(g.error), n) for g in map(enclose, slacks)]


def _walls(branch: Branch) -> dict[str, Poly]:
    return merged("wall", _inner(branch, branch.walls), len(branch.radius))


def _outer(enclose: OnFrame, values: Sequence[Enclosure]) -> list[Poly]:
    return [g.poly + enclose.pointwise(g.error) for g in values]


@functions.precise()
def localise(
    system: System,
    frame: Frame,
    cells: Sequence[Cell],
    *,
    cuts: Sequence[Poly] = (),
    equilibrium: EquilibriumEnclosure | None = None,
    as_variables: bool = False,
    remainder_holds: Callable[[Term], bool] = is_proved,
) -> LocalSystem:
    """Prove what the cells say, and rewrite the system by them. Raises NotProvedError.

    With `anchor`, z = 0 is the true equilibrium, for which the frame's centre stands. Only a
    search gives `remainder_holds`, to put that proof off; the checker localises for itself.
    """
    require(covers([cell.sides for cell in cells]), "its cells leave a part of the frame out")
    whole, n = Branch(system, frame, cuts, equilibrium=equilibrium), len(system.states)
    for index, each in enumerate(system.boundaries):
        require(
            whole.keeps(index), f"the boundary of '{each.text}' is not proved to hold the state"
        )
    enclose = _enclosing(whole)
    slacks = [whole.translate(each.slack) for each in system.perturbation_constraints]
    limits = _outer(enclose, list(map(enclose, slacks)))
    boundaries = [resized(g, n) for g in _outer(enclose, list(map(enclose, whole.boundaries)))]

    columns = list(zip(*frame.inverse, strict=True))
    lengths = [short_above(root_above(sum(a * a for a in column))) for column in columns]
    found = []
    for number, cell in enumerate(cells, 1):
        branch = Branch(system, frame, cuts, cell.sides, equilibrium, len(cell.terms))
        sides, dynamics, kept = _enclosed(branch, cell, remainder_holds)
        field = tuple(
            sum((a * f.poly for a, f in zip(row, dynamics, strict=True) if a), 0 * dynamics[0].poly)
            for row in (frame.inverse if dynamics else ())
        )
        errors = tuple(k * f.error for k, f in zip(lengths, dynamics, strict=False))
        fields = {"": field} if field else {}
        found.append(LocalCell(str(number), merged("side", sides, n), fields, errors, tuple(kept)))
    by_corner, named = _at_corners(system, found, limits, as_variables or system.discrete)
    directions = tuple(tuple(a / k for a in c) for c, k in zip(columns, lengths, strict=True))
    return LocalSystem(
        n,
        system.discrete,
        by_corner,
        directions,
        named,
        _walls(whole),
        merged("edge", boundaries, n),
    )


@as_evidence()
def _enclosed(
    branch: Branch, cell: Cell, remainder_holds: Callable[[Term], bool]
) -> tuple[list[Poly], list[Enclosure], list[Poly]]:
    """A cell's sides from outside, its dynamics, and its other constraints from inside."""
    table, enclose = branch.table, _enclosing(branch)
    if cell.empty:
        return _outer(enclose, [enclose(g) for g in branch.sides if not table.moving(g)]), [], []
    (dynamics, curved), time_rescaling = (
        branch.formulas(),
        list(map(branch.parse, cell.time_rescaling)),
    )

    # Multiplying a flow by a positive factor changes the speed along trajectories, and no more.
    require(
        not any(branch.system.discrete or not branch.ranges(p)[0] > 0 for p in time_rescaling),
        "its time rescaling is not proved positive, or is that of a map",
    )

    # A formula stands for another if the two are equal once its terms are written out.
    values = _prove_terms(branch, cell, enclose, remainder_holds)
    stated = [(substitute(p, values), p) for p in map(branch.parse, cell.formulas)]

    def enclosed(p: Poly) -> Enclosure:
        if table.moving(p):
            same = [formula for value, formula in stated if value == p]
            same = same or [formula for value, formula in stated if table.is_zero(value - p)]
            require(bool(same), "no formula in its terms equals one of the problem's")
            p = same[0]
        return enclose.shortened(enclose(p))

    found = [enclosed(reduce(times, time_rescaling, f)) for f in dynamics]
    if branch.equilibrium is not None:
        # The equilibrium is in the cell, so f(0) = 0 holds of this branch, and f(z) = f(z) - f(0).
        require(
            all(map(branch.vanishes, branch.sides)),
            "a side of its cells does not pass through the equilibrium",
        )
        n = len(branch.radius)
        found = [
            Enclosure(
                f.poly - collect(f.poly, range(n)).get((0,) * n, 0),
                f.error - constant_term(f.error),
                f.size,
            )
            for f in found
        ]
    kept = [g.poly - enclose.pointwise(g.error) for g in map(enclosed, curved)]
    return _outer(enclose, list(map(enclosed, branch.sides))), found, kept


def _prove_terms(
    branch: Branch, cell: Cell, enclose: OnFrame, remainder_holds: Callable[[Term], bool]
) -> list[Poly]:
    """Enclose each term, and return what each of the table's variables stands for.

    Every formula must have a value throughout the cell, even one that cancels. So each atom must
    be within a term, whose proof shows that it is smooth, or be plainly smooth on its range.
    """
    table, first = branch.table, branch.system.first_atom
    values, smooth = list(table.variables), set()
    for index, term in enumerate(cell.terms, first):
        name, function = f"t{index - first + 1}", function_of(term.steps, len(term.box))
        arguments, scaled = list(map(branch.parse, term.arguments)), []
        for argument, (low, high) in zip(arguments, term.box, strict=True):
            require(low < high, f"the box of {name} is empty")
            scaled.append(enclose((2 * argument - low - high) / (high - low)))
            least, most = branch.ranges(substitute(argument, values))
            require(
                low <= least <= most <= high,
                f"an argument of {name} is not proved to stay in its box",
            )
        require(remainder_holds(term), f"the remainder of {name} is not proved")
        enclose.terms.append(enclose.shortened(enclose.term(term, scaled)))
        own = function.scope
        translate = Translation(table, own.atoms, [substitute(s, values) for s in arguments])
        for variable in own.variables[own.inputs :][: len(own.atoms)]:
            smooth.update(table.moving(translate(variable)))
        table.name(name, values[index])
        values[index] = translate(function.value)
    for index, atom in enumerate(table.atoms, table.inputs):
        if atom.function in functions.PARTIAL and index not in smooth:
            branch.ranges.atom(index)
    return values


def _at_corners(
    system: System, cells: list[LocalCell], limits: list[Poly], as_variables: bool
) -> tuple[tuple[LocalCell, ...], dict[str, Poly]]:
    """Fix at its ends each perturbation that the fields are affine in, and nothing else uses."""
    n, first = len(system.states), system.first_atom
    others = [p for cell in cells for p in (*cell.sides.values(), *cell.errors, *cell.kept)]
    used = set().union(*map(used_variables, [*limits, *others]))
    fields = [f for cell in cells for field in cell.fields.values() for f in field]
    affine = [
        j
        for j in range(n, first)
        if not as_variables and j not in used and all(f.degrees()[j] <= 1 for f in fields)
    ][:_MOST_CORNER_PERTURBATIONS]
    variables = [j for j in range(first) if j not in affine]
    target = ring(len(variables))

    def at(p: Poly, signs: str = "") -> Poly:
        values = dict(zip(variables, target.gens(), strict=True))
        values |= {j: target.constant(int(f"{s}1")) for j, s in zip(affine, signs, strict=False)}
        if not affine:
            return p
        return substitute(p, [values.get(j, target.constant(0)) for j in range(first)])

    found = []
    for cell in cells:
        corners: dict[str, Field] = {}
        for signs in map("".join, product("-+", repeat=len(affine))) if cell.fields else ():
            if (field := tuple(at(f, signs) for f in cell.fields[""])) not in corners.values():
                corners[signs] = field
        sides = {name: at(g) for name, g in cell.sides.items()}
        errors, kept = (tuple(map(at, each)) for each in (cell.errors, cell.kept))
        found.append(LocalCell(cell.name, sides, corners, errors, kept))
    scaled = zip(variables[n:], target.gens()[n:], strict=True)
    named = {f"range {j - n + 1}": fmpq(1) - d * d for j, d in scaled}
    if system.discrete and len(named) == 2:
        named[BOTH_RANGES] = prod(named.values())
    return tuple(found), named | {f"limit {i}": at(g) for i, g in enumerate(limits, 1)}
