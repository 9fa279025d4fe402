"""A formula as a sum of a(s) p(x): a whole term of one or two arguments, times a polynomial.

A term that needs more arguments becomes a product of terms, or a term of terms. Those must share
the degree that one term would have to itself.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from math import prod

from flint import fmpq, fmpq_mat

from roa_cli.trusted.arithmetic.polynomial import (
    Interval,
    Poly,
    collect,
    degree,
    ratio,
    rounded,
    substitute,
    terms,
    to_float,
    used_variables,
)
from roa_cli.trusted.conditions.branch import Branch
from roa_cli.trusted.conditions.cells import MOST_ARGUMENTS
from roa_cli.trusted.conditions.frame import EquilibriumEnclosure
from roa_cli.trusted.conditions.writing import applied, in_full, written

_OFFSET_BITS = 60  # keeps a symmetry about an irrational equilibrium, to a solver's eyes


@dataclass(frozen=True)
class Argument:
    text: str
    value: Poly  # measured from the equilibrium, unless it holds a term or a perturbation
    degree: int  # in the states
    perturbed: bool


@dataclass(frozen=True)
class Group:
    """A term before it is fitted."""

    arguments: tuple[Argument, ...]
    steps: tuple[str, ...]
    beside: int  # the degree of the polynomial that multiplies it
    share: tuple[int, int] = (1, 1)  # how many terms are multiplied, and how deep they are nested

    def room(self, field_degree: int) -> int:
        return max(
            int((max(field_degree - self.beside, 0) / self.share[0]) ** (1 / self.share[1])), 1
        )


class Grouping:
    """Collects the terms of several formulas within one cell."""

    def __init__(self, branch: Branch, equilibrium: EquilibriumEnclosure) -> None:
        self.branch, self._table = branch, branch.table
        self.groups: list[Group] = []
        self._states = range(len(equilibrium.point))
        self._origin = list(self._table.variables)
        for i, value in enumerate(equilibrium.point):
            short = rounded(to_float(value), bits=24)
            short += rounded(to_float(value - short), to_float(value), _OFFSET_BITS)
            exact = equilibrium.exact.get(i)
            self._origin[i] = (
                0 * self._origin[i] + short if exact is None else branch.translate(exact)
            )
        for i in range(len(equilibrium.point), self._table.inputs):
            self._origin[i] *= 0

    def rewrite(
        self, p: Poly, beside: int = 0, share: tuple[int, int] = (1, 1)
    ) -> tuple[str, dict[int, float]]:
        """p in its terms, and how much an error of 1 in each term may move it."""
        atoms = self._table.moving(p)
        parts = collect(p, atoms)
        texts = [in_full(self.branch, parts.pop((0,) * len(atoms), 0 * p))]
        weights: dict[int, float] = {}
        items: list[tuple[list[Poly], Poly, Poly]] = []
        for powers, factor in parts.items():
            monomial = prod(
                self._table.variables[i] ** k for i, k in zip(atoms, powers, strict=True)
            )
            if (basis := self.basis(monomial)) is not None:
                items.append((basis, monomial, factor))
                continue
            before = len(self.groups)
            text = self._composite(monomial, beside + degree(factor, self._states), share)
            texts.append(f"({in_full(self.branch, factor)})*{text}")
            weights |= dict.fromkeys(range(before, len(self.groups)), self._size(factor))
        for basis, whole, factor in self._merged(items):
            scale = whole.leading_coefficient()
            index = self._term(basis, whole / scale, beside + degree(factor, self._states), share)
            texts.append(f"({in_full(self.branch, scale * factor)})*t{index + 1}")
            weights[index] = weights.get(index, 0.0) + self._size(scale * factor)
        return " + ".join(texts[texts[0] == "0" and len(texts) > 1 :]), weights

    def _size(self, p: Poly) -> float:
        return to_float(max(map(abs, self.branch.ranges(p, roughly=True))))

    def _inputs(self, p: Poly) -> set[int]:
        return {i for i in used_variables(p) if i < self._table.inputs}

    def _varying(self, p: Poly) -> Poly:
        """p less its constant part."""
        return p - p.subs(dict.fromkeys(self._inputs(p), 0))

    def basis(self, p: Poly) -> list[Poly] | None:
        """One or two polynomials of which p is a function; None if none are seen."""
        table = self._table
        closure = [i for i in table.depends_on(p) if i >= table.inputs and i not in table.constants]
        formulas = [p, *(table.atom(i).argument for i in sorted(closure))]
        leaves = [self._varying(c) for f in formulas for c in collect(f, table.moving(f)).values()]
        leaves = sorted(filter(None, leaves), key=lambda leaf: (leaf.total_degree(), len(leaf)))
        inputs = [table.variables[i] for i in sorted(set().union(*map(self._inputs, leaves)))]
        span: list[Poly] = []
        for leaf in leaves:
            if len(span) <= MOST_ARGUMENTS and _coordinates(leaf, span) is None:
                span.append(leaf / leaf.leading_coefficient())
        simple = len(span) == 1 < len(inputs) and degree(span[0], range(table.inputs)) <= 2
        if len(inputs) <= MOST_ARGUMENTS and not simple:
            return inputs
        return span if len(span) <= MOST_ARGUMENTS else None

    def _within(self, p: Poly, basis: Sequence[Poly]) -> bool:
        """Whether a polynomial can be written in these arguments."""
        if all(each in self._table.variables for each in basis):
            return self._inputs(p) <= set().union(*map(self._inputs, basis))
        return _coordinates(self._varying(p), basis) is not None

    def _merged(
        self, items: list[tuple[list[Poly], Poly, Poly]]
    ) -> list[tuple[list[Poly], Poly, Poly]]:
        """Each term takes in the factors that it can, and terms beside one polynomial are added."""
        found: list[tuple[list[Poly], Poly, Poly]] = []
        for basis, monomial, factor in sorted(items, key=lambda item: -len(item[0])):
            wider = (b for b, _, _ in found if all(self._within(p, b) for p in [*basis, factor]))
            basis, (scale, factors) = next(wider, basis), factor.factor()
            whole, rest = scale * monomial, factor**0
            for each, power in factors:
                inside = self._within(each, basis) and (
                    power == 1 or basis[0] in self._table.variables
                )
                whole, rest = (whole * each**power, rest) if inside else (whole, rest * each**power)
            if not all(
                self._within(c, basis) for c in collect(whole, self._table.moving(whole)).values()
            ):
                whole, rest = monomial, factor
            for position, (same, total, other) in enumerate(found):
                if same == basis and (k := ratio(rest, other)):
                    found[position] = same, total + k * whole, other
                    break
            else:
                found.append((basis, whole, rest))
        return found

    def _composite(self, monomial: Poly, beside: int, share: tuple[int, int]) -> str:
        """A product of atoms in more than two arguments, as a product of terms."""
        table, nested = self._table, []
        factors: list[Poly] = []
        for index in table.moving(monomial):
            power = table.variables[index] ** monomial.degrees()[index]
            joined = [i for i, f in enumerate(factors) if self.basis(f * power) == self.basis(f)]
            if self.basis(power) is None:
                nested.append((table.atom(index), int(monomial.degrees()[index])))
            elif joined:
                factors[joined[0]] *= power
            else:
                factors.append(power)
        count = share[0] * (len(factors) + len(nested))
        found = [self._term(self.basis(f) or [], f, beside, (count, share[1])) for f in factors]
        for atom, power in nested:
            text, _ = self.rewrite(atom.argument, beside, (count, share[1] + 1))
            perturbed = any(
                len(self._states) <= i < table.inputs for i in table.depends_on(atom.argument)
            )
            argument = Argument(text, atom.argument, 1, perturbed)
            steps = (f"{applied(atom.function, 's1')}^{power}",)
            found.append(self._added(Group((argument,), steps, beside, (count, share[1] + 1))))
        return "*".join(f"t{index + 1}" for index in found)

    def group(
        self, basis: Sequence[Poly], whole: Poly, beside: int = 0, share: tuple[int, int] = (1, 1)
    ) -> Group:
        table, branch = self._table, self.branch
        offsets = [substitute(s, self._origin) for s in basis]
        shifted = [
            f"(s{j} + {in_full(branch, c)})" if c else f"s{j}" for j, c in enumerate(offsets, 1)
        ]
        closure = sorted(i for i in table.depends_on(whole) if table.moving(table.variables[i]))
        names = {index: f"a{number}" for number, index in enumerate(closure, 1)}
        plain = all(s in table.variables for s in basis)
        if plain:
            names |= {
                table.variables.index(s): name for s, name in zip(basis, shifted, strict=True)
            }

        def name_of(index: int) -> str:
            return names.get(index) or in_full(branch, table.variables[index])

        def text(p: Poly) -> str:
            if plain:
                return written(p, name_of)
            found, atoms = [], table.moving(p)
            for powers, factor in collect(p, atoms).items():
                varying = self._varying(factor)
                weights = zip(_coordinates(varying, basis) or (), shifted, strict=False)
                sums = [in_full(branch, factor - varying), *(f"{k}*{s}" for k, s in weights if k)]
                others = (f"*{names[i]}^{k}" for i, k in zip(atoms, powers, strict=True) if k)
                found.append(f"({' + '.join(sums)}){''.join(others)}")
            return " + ".join(found)

        steps = [applied(table.atom(i).function, text(table.atom(i).argument)) for i in closure]
        arguments = [
            Argument(
                in_full(branch, s - c),
                s - c,
                degree(s, self._states),
                max(self._inputs(s)) not in self._states,
            )
            for s, c in zip(basis, offsets, strict=True)
        ]
        return Group(tuple(arguments), (*steps, text(whole)), beside, share)

    def _term(self, basis: Sequence[Poly], whole: Poly, beside: int, share: tuple[int, int]) -> int:
        return self._added(self.group(basis, whole, beside, share))

    def _added(self, group: Group) -> int:
        if group not in self.groups:
            self.groups.append(group)
        return self.groups.index(group)

    def box(self, group: Group) -> tuple[Interval, ...]:
        """The ranges of its arguments, with short ends."""
        return tuple(_padded(*self.branch.ranges(each.value)) for each in group.arguments)


def _padded(low: fmpq, high: fmpq) -> Interval:
    size = to_float(high - low) + to_float(abs(high)) * 1e-9 or 1.0
    unit = rounded(size, bits=0) or rounded(size, bits=1)
    unit /= 1 << 14
    return (low / unit - fmpq(1, 1024)).floor() * unit, (high / unit + fmpq(1, 1024)).ceil() * unit


def _coordinates(p: Poly, basis: Sequence[Poly]) -> Iterable[fmpq] | None:
    """The weights with which p is a sum of independent polynomials, if it is one."""
    if not (p and basis):
        return None if p else ()
    monomials = list({e for each in (p, *basis) for e, _ in terms(each)})
    reduced, rank = fmpq_mat([[each[e] for each in (*basis, p)] for e in monomials]).rref()
    return None if rank > len(basis) else [reduced[j, len(basis)] for j in range(len(basis))]
