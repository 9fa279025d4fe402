"""Whether polynomials can stand for a formula on its jumps too.

Sums of squares write where(s > 0, p, q) as (p + q)/2 + sign(s) (p - q)/2, and prove their
conditions on closed cells, in each of which sign(s) is 1 or -1. A point x with s(x) = 0 lies in a
cell of either sign. That covers the typed value at x if one cell takes, at every jump through x,
the branch that is typed there. Walk down the tree of cells, and wherever a side's formula is 0 at
x, choose the sign that the jumps on that formula ask for. This succeeds unless two of them ask for
opposite signs, as `x <= 1` and `x >= 1` do. Within a cell each kink has become one of its branches,
so every such form of an argument counts: abs(x - 1) > 0 asks for both signs of x - 1.

sign(0) is 0, which is neither branch. A flow that is affine in it is then the mean of the fields of
two cells, and its conditions hold for their mixtures. A map's conditions do not.

A model with a jump that fails this test is proved on its graph, where intervals hold both branches
of each jump and all between them.
"""

from collections.abc import Sequence
from functools import cached_property
from itertools import product

from roa_cli.trusted.arithmetic import functions
from roa_cli.trusted.arithmetic.polynomial import Poly, used_variables
from roa_cli.trusted.model.atoms import Atoms, Translation
from roa_cli.trusted.model.graph import Node, Op, reachable
from roa_cli.trusted.model.scope import MOST_ATOMS, Scope
from roa_cli.trusted.model.tokens import FormulaError

_STEP = "step"  # an atom that is 1 where its argument is at least 0, and else -1
_MOST_KINKS = 8  # within the argument of one jump


class TiedScope(Scope):
    """Two jumps share an atom only if they have the same value on the jump too."""

    def __init__(self, roots: Sequence[Node], inputs: int) -> None:
        sizes = (2 * node.size for node in reachable(roots) if node.op not in _PLAIN)
        super().__init__(inputs, min(sum(sizes) + 8, MOST_ATOMS))
        self.formulas = [p for each in self.expand(roots, self.variables) for p in each]

    @cached_property
    def _resolved(self) -> Atoms:
        return Atoms(self.inputs, min(4 * len(self.atoms), MOST_ATOMS))

    def jump(self, node: Node, argument: Poly) -> Poly:
        if (value := self.value(argument)) is not None:
            if not abs(value) > 0:
                raise FormulaError(f"'{node.text}' lies on its jump for every state.")
            return self.ring.constant(1 if value > 0 else -1)
        argument /= abs(argument.leading_coefficient())
        if node.data in (1, -1):
            name, sign = _STEP, node.data
        else:
            name, sign = f"{functions.SIGN} {node.data}" if node.data else functions.SIGN, 1
        return sign * self.apply(name, sign * argument, node.text, node.place)

    def is_jump(self, function: str) -> bool:
        return function == _STEP or function.startswith(functions.SIGN)

    def jumps_in(self, p: Poly) -> list[int]:
        atoms = (i for i in sorted(self.depends_on(p)) if i >= self.inputs)
        return [i for i in atoms if self.is_jump(self.atom(i).function)]

    def forms(self, argument: Poly) -> list[Poly]:
        """What a formula may become in a cell, with each of its kinks on one side."""
        atoms = (self.atom(i) for i in self.depends_on(argument) if i >= self.inputs)
        kinks = sum(atom.function == functions.ABS for atom in atoms)
        if kinks > _MOST_KINKS or self.jumps_in(argument):
            raise FormulaError("the argument of a jump holds a jump, or too many kinks.")
        table, found = self._resolved, []
        for signs in map(iter, product((1, -1), repeat=kinks)):
            table.sign = lambda p, signs=signs: next(signs)  # type: ignore[misc]
            found.append(Translation(table, self.atoms, table.variables[: self.inputs])(argument))
        return [form for form in found if not abs(table.value(form) or 0) > 0]


_PLAIN = (Op.NUMBER, Op.INPUT, Op.GATHER, Op.ADD, Op.NEGATE)


def cells_cover_jumps(
    roots: Sequence[Node], inputs: int, discrete: bool, ignored_states: int = 0
) -> bool:
    """Whether the cells of a proof by sums of squares hold the typed value on every jump.

    With `ignored_states`, a jump is passed over if it is a thin surface in so many states, on which
    Filippov's solutions do not depend. Results before format 4 claimed no more than those.
    """
    if not any(node.op == Op.WHERE and not _is_settled(node) for node in reachable(roots)):
        return True
    try:
        scope = TiedScope(roots, inputs)
        asked: dict[str, object] = {}  # by a side's formula: what the jumps on it need
        for index in sorted({i for p in scope.formulas for i in scope.jumps_in(p)}):
            atom = scope.atom(index)
            forms = scope.forms(atom.argument)
            if ignored_states and all(_is_thin(form, ignored_states) for form in forms):
                continue
            is_between = atom.function != _STEP
            if not all(forms) or (is_between and (discrete or not _is_affine(scope, index))):
                return False
            for form in forms:
                need = form.leading_coefficient() > 0, index if is_between else None
                if asked.setdefault(surface(form), need) != need:
                    return False
    except FormulaError:
        return False
    return True


def _is_settled(jump: Node) -> bool:
    """Whether it takes one branch, whatever the inputs are."""
    return (slack := jump.arguments[0]).op == Op.NUMBER and all(slack.data)


def _is_affine(scope: TiedScope, index: int) -> bool:
    within = any(index in used_variables(atom.argument) for atom in scope.atoms)
    return not within and all(p.degrees()[index] <= 1 for p in scope.formulas)


def _is_thin(form: Poly, states: int) -> bool:
    """Whether some state stands in it with a constant slope, so that it is 0 on a surface only."""
    slopes = (form.derivative(i) for i in used_variables(form) if i < states)
    return any(slope.is_constant() for slope in slopes)


def surface(argument: Poly) -> str:
    """The same for two formulas just if one is a multiple of the other."""
    return str(argument / argument.leading_coefficient())
