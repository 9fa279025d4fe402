"""The degrees and bases of a program's identities, and what solving it will take."""

from collections import Counter
from dataclasses import dataclass
from functools import lru_cache
from math import comb

from roa_cli.sdp.parity import Symmetry
from roa_cli.sdp.program import Program, Requirement
from roa_cli.trusted.arithmetic.ball_bounds import weight
from roa_cli.trusted.arithmetic.inequality import ONE
from roa_cli.trusted.arithmetic.orthonormal import exponents, graded
from roa_cli.trusted.arithmetic.polynomial import Exponent, degree, terms

_LEFT = "left side"
_MOST_LISTED = 40_000  # larger bases are counted, never listed

# A fixed model of a two-core machine. It is never calibrated, so that a budget picks the same
# programs everywhere.
_ITERATIONS = 18
_FACTOR_FLOPS = 5e10
_PRODUCT_FLOPS = 1e10
_BLOCK_FLOPS = 4e9
_SECONDS_A_BLOCK = 2e-4
_SECONDS_AN_ENTRY = 0.6e-6  # of a block, in its eigenvalue problems
_BASE_BYTES = 150e6


@dataclass(frozen=True)
class Space:
    """Polynomials up to one degree in the states and another in the remaining variables."""

    states: int
    others: int
    degree: int
    other_degree: int
    leading: int = 0  # if not 0, the degree in the states after so many has a limit of its own
    trailing_degree: int = 0

    @property
    def dimension(self) -> int:
        """At most."""
        if min(self.degree, self.other_degree) < 0:
            return 0
        return comb(self.states + self.degree, self.degree) * comb(
            self.others + self.other_degree, self.others
        )


@lru_cache(maxsize=256)
def by_kind(
    space: Space, symmetry: Symmetry, orders: tuple[int, ...] | None = None, halved: bool = False
) -> dict[int, tuple[Exponent, ...]]:
    """The exponents of a space in graded order, by how they change sign.

    With `orders`, only those that vanish as fast as N does, or as its square root if `halved`.
    """
    groups: dict[int, list[Exponent]] = {}
    tails = exponents(space.others, space.other_degree)
    for head in exponents(space.states, space.degree):
        if space.leading and sum(head[space.leading :]) > space.trailing_degree:
            continue
        if orders is None or weight(head, orders) * (2 if halved else 1) >= 1:
            for tail in tails:
                groups.setdefault(symmetry.kind(head + tail), []).append(head + tail)
    return {kind: tuple(sorted(found, key=graded)) for kind, found in groups.items()}


def unknown_degree(program: Program) -> int:
    return max([program.degree, *(int(p.total_degree()) for p in program.span)])


def _degrees(program: Program, requirement: Requirement, group: range) -> dict[str, int]:
    """In a group of the variables: the degree of each g, and of the left side under `_LEFT`."""
    each, k = requirement.inequality, unknown_degree(program)
    of_states = group.start < each.states
    if (short := requirement.cut_short) is not None:
        found = {name: short[name][not of_states] for name in each.where}
        return found | {ONE: 0, _LEFT: short[ONE][not of_states]}
    sides = [(each.constant, 0)] + [(p, 0) for p in [requirement.margin] if p is not None]
    if k >= 0:
        sides += [(each.weight, k), *((f, k - 1) for f in each.drift)]
    sides += [(weight, program.others[key]) for key, weight in each.others.items()]
    lefts = [degree(p, group) + extra * of_states for p, extra in sides if p]
    lefts += [k * degree(f, group) for f in each.image]
    found = {name: degree(g, group) for name, g in each.where.items()}
    return found | {_LEFT: max(lefts, default=0)}


def spaces(program: Program, requirement: Requirement) -> tuple[Space, dict[str, Space]]:
    """The space of the identity, and for each g that of the polynomials squared beside it.

    Where the field is of a high degree in the leading states only, so is the identity. In the rest
    it has two more than u, which leaves a multiplier for a wall of u's degree.
    """
    each, given = requirement.inequality, requirement.multiplier_degree
    n, leading = each.states, program.leading
    in_states = _degrees(program, requirement, range(n))
    in_others = _degrees(program, requirement, range(n, each.variables))
    in_trailing = _degrees(program, requirement, range(leading, n)) if leading else in_states
    multiplier = 0 if given is None else given - given % 2

    def even(*degrees: int) -> int:
        return max(degrees) + max(degrees) % 2

    top = even(
        requirement.least_degree,
        *(k + multiplier * (name not in (ONE, _LEFT)) for name, k in in_states.items()),
    )
    other = even(*in_others.values())
    trailing = even(unknown_degree(program) + 2, *in_trailing.values())
    leading *= trailing < top

    def half(name: str) -> Space:
        room = top - in_states[name] if given is None or name == ONE else multiplier
        return Space(
            n,
            each.variables - n,
            min(room, requirement.most_degrees.get(name, room)) // 2,
            (other - in_others[name]) // 2,
            leading,
            (trailing - in_trailing[name]) // 2 * bool(leading),
        )

    whole = Space(n, each.variables - n, top, other, leading, trailing * bool(leading))
    return whole, {name: half(name) for name in each.where}


def unknowns(program: Program) -> tuple[tuple[Exponent, ...], tuple[int, ...]]:
    """The members of the ball's basis, and the positions in the span, that u is made of."""
    symmetry = program.symmetry
    members = by_kind(Space(program.states, 0, program.degree, 0), symmetry).get(0, ())
    fixed = (all(symmetry.kind(e) == 0 for e, _ in terms(p)) for p in program.span)
    return members, tuple(i for i, is_fixed in enumerate(fixed) if is_fixed)


def other_unknowns(program: Program) -> dict[int, tuple[Exponent, ...]]:
    """The members that each other unknown is made of. Their coefficients follow those of u."""
    return {
        key: by_kind(Space(program.states, 0, top, 0), program.symmetry)[0]
        for key, top in program.others.items()
    }


@dataclass(frozen=True)
class Size:
    unknowns: int
    identities: tuple[tuple[int, tuple[int, ...]], ...]  # equations, and the order of each block
    coupled: int  # about how many of the unknowns one identity holds

    @property
    def equations(self) -> int:
        return sum(m for m, _ in self.identities)

    @property
    def blocks(self) -> list[int]:
        return [order for _, orders in self.identities for order in orders]

    @property
    def matrix_entries(self) -> int:
        """The coefficients in all the matrix inequalities, counting zeros."""
        return sum(m * order**2 for m, orders in self.identities for order in orders)

    @property
    def schur_flops(self) -> int:
        """The arithmetic of forming and factoring the Schur complements once."""
        return sum(m * m * sum(orders) + m**3 // 3 for m, orders in self.identities)

    @property
    def bytes(self) -> float:
        """The peak memory of the structured solver."""
        squares = [m * m for m, _ in self.identities]
        tall = sum(m * (3 * sum(orders) + 3 * self.unknowns) for m, orders in self.identities)
        held = max(sum(squares), 2.1 * max(squares))  # the factors, or the choice of nodes
        return _BASE_BYTES + 8 * (held + tall + 40 * sum(order**2 for order in self.blocks))

    @property
    def seconds(self) -> float:
        """The nominal time to solve and check. Budgets are spent in these units."""
        u = self.coupled
        factoring = self.schur_flops + sum(m * u * (m + u) for m, _ in self.identities)
        return _ITERATIONS * (
            factoring / _FACTOR_FLOPS
            + 12 * self.matrix_entries / _PRODUCT_FLOPS
            + sum(
                _SECONDS_A_BLOCK + _SECONDS_AN_ENTRY * k**2 + 8 * k**3 / _BLOCK_FLOPS
                for k in self.blocks
            )
        )


def measure(program: Program) -> Size:
    """The size of a program, found without building it."""

    def census(
        space: Space,
        symmetry: Symmetry,
        orders: tuple[int, ...] | None = None,
        halved: bool = False,
    ) -> Counter[int]:
        if space.dimension <= _MOST_LISTED:
            groups = by_kind(space, symmetry, orders, halved)
            return Counter({kind: len(found) for kind, found in groups.items()})
        kinds = 2 ** min(max(space.states + space.others - len(symmetry.span), 0), 8)
        return Counter(dict.fromkeys(range(kinds), space.dimension // kinds))

    identities = []
    for requirement in program.solved:
        (whole, halves), own = spaces(program, requirement), program.symmetry_of(requirement)
        blocks = [census(half, own, requirement.orders, True) for half in halves.values()]
        orders = tuple(order for block in blocks for order in block.values())
        identities.append((census(whole, own, requirement.orders)[0], orders))
    degrees = [program.degree, *program.others.values()]
    free = [census(Space(program.states, 0, k, 0), program.symmetry)[0] for k in degrees]
    coupled = free[0] + sum(free[1:]) // 2 + len(program.span)
    return Size(sum(free) + len(program.span), tuple(identities), coupled)
