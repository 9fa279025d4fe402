"""The dynamics as a linear system with uncertain gains.

    f(x, d) - f(equilibrium, d) = (A + sum over k of g_k b_k c_k') (x - equilibrium)

Here A and the vectors b_k and c_k are rational, and each gain g_k lies in an interval while x is in
a given set. A product's change is split among its factors one by one, and a function's change is
its argument's times a secant. Stored multipliers depend on how that is done, so it must not change.
"""

from collections.abc import Iterator, Mapping
from functools import cache
from typing import NamedTuple, TypeAlias

from flint import arb_series, fmpq

from roa_cli.trusted.arithmetic import functions, work
from roa_cli.trusted.arithmetic.polynomial import Interval, Poly
from roa_cli.trusted.arithmetic.rational_intervals import hull, multiplied, summed
from roa_cli.trusted.conditions.spans import Monomial, Origin, Spans, Sparse

Direction: TypeAlias = tuple[tuple[int, fmpq], ...]  # a sparse vector, whose first entry is 1
_SECANT_STEPS = 24  # to each side of the equilibrium
_STEP_PRICE = 2e-5  # nominal seconds
_ONE: Sparse = {(): fmpq(1)}


class Gain(NamedTuple):
    b: Direction
    c: Direction
    low: fmpq
    high: fmpq
    is_static: bool  # whether it is a function of c'x alone, with no other state or perturbation


def _direction(vector: Mapping[int, fmpq]) -> tuple[fmpq, Direction]:
    items = sorted(vector.items())
    return items[0][1], tuple((i, value / items[0][1]) for i, value in items)


class Sectors:
    def __init__(self, origin: Origin) -> None:
        self._origin, system = origin, origin.system
        self._states = n = len(system.states)
        self._moving = {*range(n)} | {
            i for i, a in system.moving_atoms.items() if min(system.depends_on(a.argument)) < n
        }
        self.linear: dict[tuple[int, int], fmpq] = {}  # A
        shared: dict[tuple[int, tuple[tuple[Monomial, fmpq], ...]], dict[int, fmpq]] = {}
        for i, f in enumerate(system.dynamics):
            for j, slope in self._slopes(f, i).items():
                if (constant := slope.pop((), None)) and j < n:
                    self.linear[i, j] = constant
                elif constant:
                    shared.setdefault((j, tuple(_ONE.items())), {})[i] = constant
                if items := sorted(slope.items()):
                    key = j, tuple((monomial, value / items[0][1]) for monomial, value in items)
                    shared.setdefault(key, {})[i] = items[0][1]
        self._terms = [(*_direction(b), dict(slope), j) for (j, slope), b in shared.items()]
        atoms = system.moving_atoms.items()
        self._inner = {j: self._slopes(a.argument, -1) for j, a in atoms if j in self._moving}
        self._signals = cache(self._find_signals)

    def gains(self, spans: Spans) -> list[Gain]:
        """In the order of (b, c). Raises NotProvedError if a function may not be smooth."""
        changes: dict[int, dict[Direction, Interval]] = {
            j: {((j, fmpq(1)),): (fmpq(1), fmpq(1))} for j in range(self._states)
        }
        for j in self._inner:  # each uses only earlier ones
            parts, secant, (form, rests) = [], self._secant(spans, j), self._form_and_rests(j)
            if form:
                scale, c = _direction(form)
                parts.append((c, (scale, scale)))
            for k, rest in rests.items():
                side = spans.of(rest)
                parts += [(c, multiplied([side, gain])) for c, gain in changes[k].items()]
            changes[j] = {}
            work.spend(_STEP_PRICE * len(parts))
            for c, gain in parts:
                changes[j][c] = summed([multiplied([secant, gain]), changes[j].get(c, (0, 0))])
        found: dict[tuple[Direction, Direction], Interval] = {}
        varying = set()
        for scale, b, slope, j in self._terms:
            side = multiplied([(scale, scale), spans.of(slope)])
            work.spend(_STEP_PRICE * len(changes[j]))
            signals = set().union(*map(self._signals, {j} | {v for m in slope for v, _ in m}))
            for c, gain in changes[j].items():
                found[b, c] = summed([multiplied([side, gain]), found.get((b, c), (0, 0))])
                if signals != {c}:
                    varying.add((b, c))
        return [Gain(*key, *side, key not in varying) for key, side in sorted(found.items())]

    def _find_signals(self, variable: int) -> set[Direction | None]:
        """The c such that a variable is a function of their c'x; None stands for anything else."""
        system, own = self._origin.system, max(variable, ~variable)
        atom = system.moving_atoms.get(own)
        read = system.depends_on(atom.argument) if atom else {own}
        if any(self._states <= i < system.first_atom for i in read):
            return {None}
        if variable not in self._moving:  # a constant, or a value at the equilibrium
            return set()
        if not atom:
            return {((own, fmpq(1)),)}
        form, rests = self._form_and_rests(own)
        found: set[Direction | None] = {_direction(form)[1]} if form else set()
        for k, rest in rests.items():
            found = found.union(*map(self._signals, {k} | {v for m in rest for v, _ in m}))
        return found

    def _form_and_rests(self, atom: int) -> tuple[dict[int, fmpq], dict[int, dict[Monomial, fmpq]]]:
        """The slopes of an atom's argument: the constant ones in the states, and what is left."""
        slopes = self._inner[atom]
        form = {k: slope[()] for k, slope in slopes.items() if k < self._states and () in slope}
        rests = {
            k: {m: value for m, value in slope.items() if m or k not in form}
            for k, slope in slopes.items()
        }
        return form, {k: rest for k, rest in rests.items() if rest}

    def _slopes(self, p: Poly, own: int) -> dict[int, dict[Monomial, fmpq]]:
        """The s_j with p - p(equilibrium) = sum of s_j (v_j - v_j(equilibrium))."""
        found: dict[int, dict[Monomial, fmpq]] = {}
        for monomial, value in self._origin.sparse(p).items():
            for j, slope in self._split(monomial, own):
                work.spend(_STEP_PRICE)
                found.setdefault(j, {})[slope] = found.get(j, {}).get(slope, 0) + value
        return {j: {m: v for m, v in slope.items() if v} for j, slope in found.items()}

    def _split(self, monomial: Monomial, own: int) -> Iterator[tuple[int, Monomial]]:
        """With y for an offset and e for it at the equilibrium, y^k - e^k is (y - e) times the sum
        of y^a e^(k - 1 - a). The equation's own state goes first, and then the odd powers.
        """
        left, radii = dict(monomial), self._origin.radii
        for j in sorted(left.keys() & self._moving, key=lambda v: (v != own, 1 - left[v] % 2, v)):
            top = left.pop(j)
            for a in range(top) if radii[j][1] else [top - 1]:
                factors = left | {j: a, ~j: top - 1 - a}
                yield j, tuple(sorted((v, k) for v, k in factors.items() if k))
            if not radii[j][1]:
                return
            left[~j] = top

    @functions.precise()
    def _secant(self, spans: Spans, variable: int) -> Interval:
        """A secant from the equilibrium is the mean slope on the way. The way is cut into steps,
        and a mean that ends within one lies between those that end before and after it.
        """
        atom = self._origin.system.moving_atoms[variable]
        equilibrium = Spans(self._origin, dict(enumerate(self._origin.equilibrium.box)))
        (low, high), (first, last) = spans(atom.argument), equilibrium(atom.argument)
        spans.side(variable)  # which shows that it is smooth
        means = []
        for reach in (low - last, high - first):
            total = fmpq(0), fmpq(0)
            for k in range(1, _SECANT_STEPS + 1):
                work.spend(_STEP_PRICE)
                ends = sorted(reach * step / _SECANT_STEPS for step in (k - 1, k))
                step = functions.between(first + ends[0], last + ends[1])
                series = functions.in_balls(atom.function, arb_series([step, 1], prec=2))
                total = summed([total, functions.ends(functions.coefficient(series, 1))])
                means.append((total[0] / k, total[1] / k))
        return hull(means)
