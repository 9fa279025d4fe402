"""What a certificate says of a system's formulas on a frame. `local.py` proves all of it again.

Formulas are text in the problem file's language. In them a state or a perturbation is its name
after an underscore, the terms are t1, t2 and so on, and `held(s)` is s. So nothing here depends on
how a reader numbers its atoms.
"""

from collections.abc import Iterator, Sequence
from contextlib import nullcontext
from dataclasses import dataclass
from functools import lru_cache
from typing import TypeAlias

from flint import arb, arb_series

from roa_cli.errors import TooCostlyError
from roa_cli.trusted.arithmetic import functions, work
from roa_cli.trusted.arithmetic.fit_errors import Difference
from roa_cli.trusted.arithmetic.polynomial import Exponent, Interval, Poly, collect, terms
from roa_cli.trusted.model.scope import FEW_ATOMS, Scope

Side: TypeAlias = tuple[str, int]  # a formula, and the sign that it has, or 0, on the cell

MOST_ARGUMENTS = 2
_MOST_WORK = 5.0  # nominal seconds, for one term
_PRODUCT_PRICE = {1: 6e-6, 2: 3e-5}  # of two series, by the number of arguments


@dataclass(frozen=True)
class Term:
    """A function a of one or two arguments, and a polynomial that follows it on a box.

    With the box scaled to [-1, 1] in each v, and h = a - fit: at order 0, |h| <= remainder(v). At
    a higher order, the same bounds the summed sizes of h's Taylor coefficients of that order.
    """

    arguments: tuple[str, ...]  # polynomials in the states, perturbations and earlier terms
    steps: tuple[str, ...]  # a1, a2, ...: formulas of s1, s2 and earlier steps. The last is a.
    box: tuple[Interval, ...]
    fit: Poly
    order: int
    remainder: Poly


@dataclass(frozen=True)
class Cell:
    """A part of the frame, and the system's formulas there as polynomials in its terms."""

    sides: tuple[Side, ...] = ()
    time_rescaling: tuple[
        str, ...
    ] = ()  # positive polynomials by which a flow's equations are multiplied
    terms: tuple[Term, ...] = ()
    formulas: tuple[str, ...] = ()  # one for each equation, side or constraint that needs terms
    empty: bool = False  # then a witness shows that, and it needs nothing else


def covers(cells: Sequence[Sequence[Side]], depth: int = 0) -> bool:
    """Whether cells with these sides leave no point out, given their first `depth` sides.

    They do if one has no further side; or if the next sides are the two signs of one formula, and
    the cells of each sign leave no point out.
    """
    if not cells or any(len(sides) == depth for sides in cells):
        return bool(cells)
    formula = cells[0][depth][0]
    return all(
        covers([sides for sides in cells if sides[depth] == (formula, sign)], depth + 1)
        for sign in (-1, 1)
    )


class Function:
    """A term's steps, parsed."""

    def __init__(self, steps: Sequence[str], arguments: int) -> None:
        self.scope = scope = Scope(arguments, max(FEW_ATOMS, len(steps)))
        for j in range(arguments):
            scope.name(f"s{j + 1}", scope.variables[j])
        self.value = scope.ring.constant(0)
        for number, step in enumerate(steps, 1):
            self.value = scope.parse(step)
            scope.name(f"a{number}", self.value)
        # Each formula as, for each product of atoms, a sum of products of arguments. The latter
        # are made once for all.
        self._sums = []
        for p in [*(atom.argument for atom in scope.atoms), self.value]:
            parts = collect(p, range(arguments, len(scope.variables))).items()
            self._sums.append(
                [
                    (
                        [i for i, k in enumerate(powers, arguments) for _ in range(k)],
                        [(arb(c), e[:arguments]) for e, c in terms(part)],
                    )
                    for powers, part in parts
                ]
            )
        rows = [row for each in self._sums for row in each]
        self._monomials = sorted({below for _, row in rows for _, e in row for below in _path(e)})
        count = len(self._monomials) + sum(len(factors) + len(row) / 4 for factors, row in rows)
        self._price = _PRODUCT_PRICE[arguments] * (count + 4 * len(self._sums))

    def series(self, arguments: list[arb_series]) -> tuple[arb_series, bool]:
        work.spend(self._price)
        values, kinked, zero = list(arguments), False, arb_series([0], prec=arguments[0].prec)
        monomials = {(0,) * len(arguments): zero + 1}
        for e in self._monomials:
            j = max(j for j, k in enumerate(e) if k)
            monomials[e] = monomials[(*e[:j], e[j] - 1, *e[j + 1 :])] * arguments[j]
        for index, parts in enumerate(self._sums, len(arguments)):
            total = zero
            for factors, row in parts:
                term = sum((monomials[e] * c for c, e in row), zero)
                for factor in factors:
                    term = values[factor] * term
                total = total + term
            if index in self.scope.constants:
                total = zero + self.scope.constants[index]
            elif index < len(arguments) + len(self.scope.atoms):
                function = self.scope.atom(index).function
                kinked |= function == functions.ABS and not abs(total[0]) > 0
                total = functions.in_balls(function, total)
                if not total[0].is_finite():  # which counts even if the atom cancels
                    return arb_series([arb.nan()], prec=1), True
            values.append(total)
        return values[-1], kinked


def _path(exponent: Exponent) -> Iterator[Exponent]:
    """The monomials on the way to one, each the last times an argument."""
    for j, power in enumerate(exponent):
        for k in range(1, power + 1):
            yield (*exponent[:j], k, *[0] * (len(exponent) - j - 1))


@lru_cache(maxsize=256)
@functions.precise()
def function_of(steps: tuple[str, ...], arguments: int) -> Function:
    with work.limited(_MOST_WORK), work.unreported():
        return Function(steps, arguments)


def difference(term: Term) -> Difference:
    return Difference(function_of(term.steps, len(term.box)).series, term.box, term.fit)


def is_proved(term: Term, afresh: bool = False) -> bool:
    """Whether the term is defined on its box, and within its remainder.

    The price counts towards a limit even if the proof is remembered, so that it is always the
    same. It is reported only if the caller says that the term is met `afresh`.
    """
    fits = (tuple(terms(p)) for p in (term.fit, term.remainder))
    holds, price = _proved(_Keyed((term.steps, term.box, term.order, *fits), term))
    with nullcontext() if afresh else work.unreported():
        work.spend(price)
    return holds


class _Keyed:
    def __init__(self, key: tuple[object, ...], term: Term) -> None:
        self.key, self.term = key, term

    def __hash__(self) -> int:
        return hash(self.key)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _Keyed) and self.key == other.key


@lru_cache(maxsize=512)
@functions.precise()
def _proved(keyed: _Keyed) -> tuple[bool, float]:
    term, gap = keyed.term, difference(keyed.term)
    try:
        with work.limited(_MOST_WORK) as left, work.unreported():
            return gap.is_within(term.order, term.remainder), _MOST_WORK - left[0]
    except TooCostlyError:
        return False, _MOST_WORK
