"""The system within one cell, where each kink whose side is known has given way to its branch."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import replace

from flint import fmpq

from roa_cli.errors import NotProvedError, require
from roa_cli.trusted.arithmetic import functions
from roa_cli.trusted.arithmetic.polynomial import (
    Poly,
    along,
    constant_term,
    ratio,
    resized,
    used_variables,
)
from roa_cli.trusted.conditions.cells import Side
from roa_cli.trusted.conditions.frame import EquilibriumEnclosure, Frame
from roa_cli.trusted.conditions.ranges import NotSmoothError, Ranges
from roa_cli.trusted.model.atoms import Atom, Atoms, Translation
from roa_cli.trusted.model.scope import Scope
from roa_cli.trusted.model.system import System
from roa_cli.trusted.model.tokens import FormulaError, plain

_SPARE_ATOMS = 8


@contextmanager
def as_evidence() -> Iterator[None]:
    """A certificate's formula that cannot be read proves nothing."""
    try:
        yield
    except FormulaError as error:
        raise NotProvedError(f"a formula cannot be used: {str(error).rstrip('.')}") from error


class Branch:
    """All here holds on the frame, where no polynomial constraint, cut or side is broken.

    The table's inputs are the states, the perturbations, and a variable for each of `terms`.
    """

    @as_evidence()
    def __init__(
        self,
        system: System,
        frame: Frame,
        cuts: Sequence[Poly] = (),
        sides: Sequence[Side] = (),
        equilibrium: EquilibriumEnclosure | None = None,
        terms: int = 0,
    ) -> None:
        """With `anchor`, the frame is centred on the true equilibrium, which that encloses."""
        self.system, self.frame, self.equilibrium, first = (
            system,
            frame,
            equilibrium,
            system.first_atom,
        )
        self.table = table = Scope(first + terms, 2 * len(system.atoms) + _SPARE_ATOMS)
        self.names = [f"_{plain(name)}" for name in (*system.states, *system.perturbations)]
        for name, variable in zip(self.names, table.variables, strict=False):
            table.name(name, variable)
        table.sign, table.side = self._sign, self._side
        self.sides: list[Poly] = []
        self.radius = equilibrium.radius if equilibrium else (fmpq(0),) * len(system.states)
        self.ranges = Ranges(table, frame, self.radius, system.box)
        self.translate = Translation(table, system.atoms, table.variables[:first])
        self._facts: list[Poly] = []
        self._cuts = cuts

        slacks = [each.slack for each in system.constraints]
        self.walls = [self._assume(self.translate(g)) for g in slacks if system.is_polynomial(g)]
        self.walls += [self._assume(resized(cut, len(table.variables))) for cut in cuts]
        self.boundaries = [self._assume(self.translate(each.slack)) for each in system.boundaries]
        for text, sign in sides:
            self.sides.append(self._assume(sign * self.parse(text)))

    @as_evidence()
    def formulas(self) -> tuple[list[Poly], list[Poly]]:
        """The dynamics, and the constraints that are not polynomial. Every atom joins the table."""
        system = self.system
        require(system.is_expanded, "its formulas are not written as polynomials")
        for variable in system.variables[system.first_atom :]:
            self.translate(variable)
        if system.boundaries:
            self._require_lipschitz()
        curved = [each.slack for each in system.constraints if not system.is_polynomial(each.slack)]
        return list(map(self.translate, system.dynamics)), list(map(self.translate, curved))

    def _require_lipschitz(self) -> None:
        """`keeps` needs a field that is Lipschitz just beyond each boundary too.

        It is if every atom is smooth up to the boundary. But on one side of a kink an atom may have
        become a number, as sqrt(max(-x, 0)) does for x >= 0, and then nothing shows that. So such
        an atom must be that number on both sides of the boundary, and a jump must keep off it.
        """
        system = self.system
        for index, atom in system.moving_atoms.items():
            argument = self.table.value(self.translate(atom.argument))
            folded = argument is not None and not functions.is_smooth(atom.function, argument)
            if folded or atom.function == functions.SIGN:
                wide = Branch(
                    replace(system, boundaries=()), self.frame, self._cuts, (), self.equilibrium
                )
                require(
                    wide.table.value(wide.translate(system.variables[index])) is not None,
                    f"'{atom.text}' is not proved smooth across an invariant boundary",
                )

    def parse(self, text: str) -> Poly:
        return self.table.parse(text)

    def _assume(self, slack: Poly) -> Poly:
        self._facts.append(slack)
        if not self.table.moving(slack):
            self.ranges.assume(slack)
        return slack

    def _sign(self, p: Poly) -> int:
        """|p| is p where p is a positive multiple of a fact, or has no negative in its range."""
        return self._known_sign(p, self._facts, closed=True)

    def _side(self, p: Poly) -> int:
        """A jump takes one branch where its argument has a strict sign, or is a side of the cell.

        Cells are closed, so on the jump itself each branch has a cell. What holds of both fields
        there holds of their mixtures, and so along every Filippov solution. About the equilibrium
        a branch is taken to vanish there, which one side of a jump need not.
        """
        return self._known_sign(p, () if self.equilibrium else self.sides, closed=False)

    def _known_sign(self, p: Poly, facts: Sequence[Poly], closed: bool) -> int:
        for fact in facts:
            if k := ratio(p, fact):
                return 1 if k > 0 else -1
        terms = range(self.system.first_atom, self.table.inputs)
        with suppress(NotSmoothError):
            if not any(i in terms for i in self.table.depends_on(p)):
                low, high = self.ranges(p)
                if low > 0 or high < 0 or (closed and low * high == 0):
                    return 1 if low >= 0 else -1
        return 0

    def vanishes(self, p: Poly) -> bool:
        """Whether a formula is exactly 0 at the equilibrium, for every perturbation."""
        assert self.equilibrium is not None
        return vanishes(self.system, self.equilibrium, p, self.table.atoms, self.table.inputs)

    @as_evidence()
    def keeps(self, index: int) -> bool:
        """Whether no trajectory crosses the boundary g = 0 to where g < 0, while within the walls.

        The field is Lipschitz, as its functions are smooth or `abs`. So a flow cannot leave, or
        reach, a surface on which g' = 0 because g divides it. Nor can it a polyhedron on each of
        whose faces g' >= 0 (Nagumo's theorem). A map keeps g >= 0 if that holds of its image,
        but may land on g = 0, so its boundary cannot be strict.
        """
        table, n, dynamics = self.table, len(self.system.states), self.formulas()[0]
        boundary, inputs = self.boundaries[index], list(table.variables[: table.inputs])

        def plainly_kept(p: Poly, images: list[Poly]) -> bool:
            return bool(self.ranges.plainly(Translation(table, table.atoms, images)(p))[0] >= 0)

        if self.system.discrete:
            images = [x + f for x, f in zip(inputs, dynamics, strict=False)]
            return (
                plainly_kept(boundary, images + inputs[n:])
                and not self.system.boundaries[index].strict
            )
        rate = along(boundary, dynamics)
        if not rate % boundary:
            return True
        slopes = {i: boundary.derivative(i) for i in used_variables(boundary) if i < n}
        return all(slope.is_constant() for slope in slopes.values()) and any(
            plainly_kept(
                rate, [*inputs[:i], inputs[i] - boundary / constant_term(k), *inputs[i + 1 :]]
            )
            for i, k in slopes.items()
        )


def vanishes(
    system: System, equilibrium: EquilibriumEnclosure, p: Poly, atoms: Sequence[Atom], inputs: int
) -> bool:
    """Whether p, over these atoms, is 0 once the equilibrium's exact coordinates are put in."""
    table = Atoms(inputs, len(system.atoms) + len(atoms))
    typed = Translation(table, system.atoms, table.variables[: system.first_atom])
    point = list(table.variables[:inputs])
    with suppress(FormulaError):
        for i, formula in equilibrium.exact.items():
            point[i] = typed(formula)
        return table.is_zero(Translation(table, atoms, point)(p))
    return False


def require_boundaries_invariant(system: System, frame: Frame, cuts: Sequence[Poly] = ()) -> None:
    """No trajectory crosses one while it is within the frame, the cuts and the constraints."""
    for index, each in enumerate(system.boundaries):
        require(
            Branch(system, frame, cuts).keeps(index),
            f"the boundary of '{each.text}' is not proved to hold the state",
        )
