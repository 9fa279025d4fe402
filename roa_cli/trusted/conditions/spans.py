"""Intervals that hold a formula on a box or an ellipsoid, at a cost that suits hundreds of states.

Each variable is measured from about its value at the equilibrium, and a polynomial is a sum of
products of a few of those offsets. The factor ~v is the offset of v at the true equilibrium, which
is tiny unless v depends on a perturbation.
"""

from collections.abc import Mapping
from typing import TypeAlias

from flint import arb, arb_mat, fmpq

from roa_cli.errors import require
from roa_cli.trusted.arithmetic import functions, work
from roa_cli.trusted.arithmetic.polynomial import Interval, Poly, about, ring, terms, used_variables
from roa_cli.trusted.arithmetic.rational_intervals import common, multiplied, power, summed
from roa_cli.trusted.conditions.frame import EquilibriumEnclosure
from roa_cli.trusted.conditions.ranges import NotSmoothError
from roa_cli.trusted.model.system import System

Monomial: TypeAlias = tuple[tuple[int, int], ...]  # variables and their powers
Sparse: TypeAlias = Mapping[Monomial, fmpq]
_SQUARINGS = 9  # of a matrix, whose trace then overstates its largest eigenvalue by about 1 %
_TERM_PRICE, _ENTRY_PRICE = 1e-5, 3e-8  # nominal seconds


class Origin:
    """A system's variables at its equilibrium."""

    @functions.precise()
    def __init__(self, system: System, equilibrium: EquilibriumEnclosure) -> None:
        require(system.is_expanded, "its formulas are not written as polynomials")
        self.system, self.equilibrium = system, equilibrium
        inputs = [*equilibrium.box, *system.box]
        balls = system.with_atoms([functions.between(*side) for side in inputs])
        ends = inputs + list(map(functions.ends, balls[len(inputs) :]))
        self.centres = [(low + high) / 2 for low, high in ends]
        self.radii = [((low - high) / 2, (high - low) / 2) for low, high in ends]
        self._known: dict[str, Sparse] = {}

    def sparse(self, p: Poly) -> Sparse:
        if (key := str(p)) not in self._known:
            used = sorted(used_variables(p))
            small = p.project_to_context(ring(len(used) or 1), {v: k for k, v in enumerate(used)})
            self._known[key] = {
                tuple((v, k) for v, k in zip(used, exponent, strict=False) if k): value
                for exponent, value in terms(about(small, [self.centres[v] for v in used]))
            }
        return self._known[key]


class Spans:
    def __init__(
        self, origin: Origin, box: Mapping[int, Interval], shape: arb_mat | None = None
    ) -> None:
        """The states are in the box, which may leave some free. With `shape`, they are also within
        the ellipsoid A z, |z| <= 1, about the true equilibrium, for A A' = shape.
        """
        self.origin, self._shape, self._states = origin, shape, len(origin.equilibrium.point)
        self._sides = {
            i: (low - origin.centres[i], high - origin.centres[i]) for i, (low, high) in box.items()
        }

    def __call__(self, p: Poly) -> Interval:
        """Raises NotProvedError unless the formula is plainly defined throughout."""
        return self.of(self.origin.sparse(p))

    def side(self, variable: int) -> Interval:
        """Of one offset."""
        system = self.origin.system
        if variable < 0:
            return self.origin.radii[~variable]
        if variable not in self._sides:
            if variable < self._states:
                require(False, f"{system.states[variable]} has no guarantee")
            if (atom := system.moving_atoms.get(variable)) is None:
                return self.origin.radii[variable]
            if (found := functions.on_interval(atom.function, *self(atom.argument))) is None:
                raise NotSmoothError.of(atom)
            centre = self.origin.centres[variable]
            self._sides[variable] = found[0] - centre, found[1] - centre
        return self._sides[variable]

    def of(self, p: Sparse) -> Interval:
        work.spend(_TERM_PRICE * len(p))
        if self._shape is None:
            return self._termwise(p)
        parts: dict[int, dict[Monomial, fmpq]] = {0: {}, 1: {}, 2: {}}
        for monomial, value in p.items():
            degree = sum(k if 0 <= v < self._states else 3 for v, k in monomial)
            parts[degree if degree < 3 else 0][monomial] = value
        return summed(
            common([self._termwise(part), self._on_ellipsoid(part, degree)])
            if degree and len(part) > 1
            else self._termwise(part)
            for degree, part in parts.items()
        )

    def _termwise(self, p: Sparse) -> Interval:
        return summed(
            multiplied([(value, value), *(power(self.side(v), k) for v, k in monomial)])
            for monomial, value in p.items()
        )

    @functions.precise()
    def _on_ellipsoid(self, form: Sparse, degree: int) -> Interval:
        """|c . A z| <= sqrt(c' shape c). A quadratic form Q is at most the largest eigenvalue of
        Q shape in size. Those are real, so an even power's trace bounds it. The last term pays
        for the centre, which is not quite the true one.
        """
        assert self._shape is not None
        used = sorted({v for monomial in form for v, _ in monomial})
        place, count = {v: k for k, v in enumerate(used)}, len(used)
        work.spend(
            _TERM_PRICE * count**2 / 10 + _ENTRY_PRICE * count**3 * (degree - 1) * _SQUARINGS
        )
        shape = arb_mat([[self._shape[i, j] for j in used] for i in used])
        matrix = arb_mat(count, count if degree == 2 else 1)
        for monomial, value in form.items():
            i, j = place[monomial[0][0]], place[monomial[-1][0]]
            if degree == 1:
                matrix[i, 0] = value
            else:
                matrix[i, j] = matrix[j, i] = value / (1 + (i != j))
        if degree == 1:
            size = arb(functions.size((matrix.transpose() * shape * matrix)[0, 0])).sqrt()
        else:
            product = matrix * shape
            for _ in range(_SQUARINGS):
                product = product * product
            size = product.trace().abs_upper().root(2**_SQUARINGS)
        radius = max(self.origin.radii[v][1] for v in used)
        slope = degree * max(2 * max(map(abs, self.side(v))) for v in used) ** (degree - 1)
        most = functions.size(size) + radius * slope * sum(map(abs, form.values()))
        return -most, most
