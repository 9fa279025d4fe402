"""Intervals that hold a formula on a frame, where some polynomials are known not to be negative."""

from collections.abc import Sequence

from flint import fmpq

from roa_cli.errors import NotProvedError
from roa_cli.trusted.arithmetic import functions
from roa_cli.trusted.arithmetic.ball_bounds import ball_range, box_range
from roa_cli.trusted.arithmetic.polynomial import (
    Interval,
    Poly,
    absolute,
    collect,
    constant_term,
    resized,
    ring,
    substitute,
    terms,
    used_variables,
)
from roa_cli.trusted.arithmetic.rational_intervals import multiplied, power, summed
from roa_cli.trusted.conditions.frame import Frame
from roa_cli.trusted.model.atoms import Atom, Atoms

_MOST_SPLIT_VARIABLES = 4  # with more, subdividing a box gains little


class NotSmoothError(NotProvedError):
    """The frame may hold a pole or a branch point of an atom."""

    @classmethod
    def of(cls, atom: Atom) -> "NotSmoothError":
        return cls(f"'{atom.text}' is not proved smooth on the frame")


class Ranges:
    """The states are within `radius` of the frame, and the perturbations in their box."""

    def __init__(
        self, table: Atoms, frame: Frame, radius: Sequence[fmpq], box: Sequence[Interval]
    ) -> None:
        self._table, self._states = table, len(radius)
        self.ring = ring(len(radius) + len(box))
        self._exact = not any(radius)
        sides = zip(frame.centre, frame.reach(), radius, strict=True)
        self.box = [*((c - reach - r, c + reach + r) for c, reach, r in sides), *box]
        self._sizes = [max(-low, high) for low, high in self.box]
        self._radius = [*radius, *[fmpq(0)] * len(box)]
        self.inputs = frame.states(self.ring.nvars())  # x and d in z and the scaled d
        for (low, high), d in zip(box, self.ring.gens()[self._states :], strict=True):
            self.inputs.append((low + high) / 2 + (high - low) / 2 * d)
        self._facts: list[Poly] = []
        self._known: dict[tuple[str, bool], Interval] = {}

    def rational(self, p: Poly) -> tuple[Poly, Poly]:
        """A polynomial with irrational coefficients: their middles, and their radii."""
        count = self.ring.nvars()
        if max(used_variables(p), default=0) < count:
            return resized(p, count), self.ring.constant(0)
        ends = {
            e: (constant_term(c),) * 2 if c.is_constant() else functions.ends(self._table.value(c))
            for e, c in collect(p, range(count)).items()
        }
        middles, radii = ({e: (b + s * a) / 2 for e, (a, b) in ends.items()} for s in (1, -1))
        return self.ring.from_dict(middles), self.ring.from_dict(radii)

    def assume(self, slack: Poly) -> None:
        """Narrow all later ranges to where this polynomial is not negative."""
        middle, radii = self.rational(slack)
        self._facts.append(fact := middle + radii(*self._sizes))
        self._known.clear()
        if fact.total_degree() == 1 and len(used := used_variables(fact)) == 1:
            (low, high), slope = self.box[i := used.pop()], fact.leading_coefficient()
            boundary = -constant_term(fact) / slope
            # Where no point is left, any range is true.
            self.box[i] = (
                (min(max(low, boundary), high), high)
                if slope > 0
                else (low, max(min(high, boundary), low))
            )

    def __call__(self, p: Poly, roughly: bool = False) -> Interval:
        """Raises NotSmoothError unless the formula is plainly defined throughout."""
        if (key := (str(p), roughly)) not in self._known:
            atoms = self._table.moving(p)
            self._known[key] = summed(
                multiplied(
                    [self._polynomial(part, roughly)]
                    + [power(self.atom(i), k) for i, k in zip(atoms, powers, strict=True) if k]
                )
                for powers, part in (collect(p, atoms) if atoms else {(): p}).items()
            )
        return self._known[key]

    def atom(self, variable: int) -> Interval:
        if variable in self._table.constants:
            return functions.ends(self._table.constants[variable])
        atom = self._table.atom(variable)
        if (found := functions.on_interval(atom.function, *self(atom.argument))) is None:
            raise NotSmoothError.of(atom)
        return found

    def plainly(self, p: Poly) -> Interval:
        """Factor by factor and term by term on the box, which keeps an end of exactly 0."""

        def side(i: int) -> Interval:
            return self.box[i] if i < len(self.box) else self.atom(i)

        def of(factor: Poly) -> Interval:
            return summed(
                multiplied([(c, c), *(power(side(i), k) for i, k in enumerate(e) if k)])
                for e, c in terms(factor)
            )

        scale, factors = p.factor()
        return multiplied([(fmpq(scale), fmpq(scale)), *(power(of(f), int(k)) for f, k in factors)])

    def _polynomial(self, p: Poly, roughly: bool) -> Interval:
        middle, radii = self.rational(p)
        low, high = self._quickly(middle)
        if middle.total_degree() == 1 or not (roughly or middle.is_constant()):
            if middle.total_degree() == 1 or len(used_variables(middle)) <= _MOST_SPLIT_VARIABLES:
                boxed = box_range(middle, self.box)
                low, high = max(low, boxed[0]), min(high, boxed[1])
            # p = k g + rest, for any k, is at least the rest if k g >= 0, and else at most.
            for g in self._facts:
                if not g.is_constant() and (k := middle[g.monomial(0)] / g.leading_coefficient()):
                    rest = self._quickly(middle - k * g)
                    low, high = (max(low, rest[0]), high) if k > 0 else (low, min(high, rest[1]))
        error = radii(*self._sizes)
        return min(low, high) - error, high + error

    def _quickly(self, p: Poly) -> Interval:
        if p.is_constant():
            return constant_term(p), constant_term(p)
        low, high = ball_range(substitute(p, self.inputs), self._states)
        if self._exact:
            return low, high
        sizes = absolute(p)
        moved = sizes(*(a + r for a, r in zip(self._sizes, self._radius, strict=True)))
        return low - moved + sizes(*self._sizes), high + moved - sizes(*self._sizes)
