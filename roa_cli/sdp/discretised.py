"""A program as arrays: each identity imposed at its interpolation nodes.

For an identity with values c + B y on the left, and blocks with basis P and polynomial g,

    c + B y = sum over blocks of g * diag(P Z P'),    Z positive semidefinite.

The solvers are given its dual, the moment form, in weights w at the nodes:

    minimise sum of c'w,   with   sum of B'w = objective,   P' diag(g w) P + penalty I >= 0.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from roa_cli.sdp.cone import runs
from roa_cli.sdp.nodes import ball_means, basis_at_nodes, basis_values, nodes
from roa_cli.sdp.program import Program, Requirement
from roa_cli.sdp.sizes import by_kind, other_unknowns, spaces, unknowns
from roa_cli.trusted.arithmetic import orthonormal
from roa_cli.trusted.arithmetic.polynomial import Array, Evaluator, Exponent, Poly

_STEP = 1e-100  # of the complex-step derivative, which has no cancellation

# The solver is fastest when the answer is about as large as its start, Z = I / 10. So an identity
# is scaled by its terms without derivatives: the derivative of a smooth u is far smaller than that
# of a typical basis member, and nearly cancels along fast modes.
_GAIN = 10.0


@dataclass(frozen=True)
class Block:
    name: str  # of its g
    members: tuple[Exponent, ...]
    basis: Array  # P', (members, nodes), in Fortran order
    g: Array
    factor: float  # by which its square is multiplied in the unscaled identity


@dataclass(frozen=True)
class Identity:
    requirement: Requirement | None  # None for the pin
    members: tuple[Exponent, ...]
    points: Array
    constant: Array  # c
    linear: Array  # B, (nodes, unknowns), in Fortran order
    blocks: tuple[Block, ...]

    @cached_property
    def space(self) -> tuple[tuple[Exponent, ...], int, bool]:
        """Its members, its states, and whether they are monomials. These fix the nodes."""
        if self.requirement is None:
            return self.members, 0, False
        return self.members, self.requirement.inequality.states, self.requirement.orders is not None

    def table(self) -> Array:
        """The identity's own basis at its nodes, (members, nodes)."""
        members, states, monomial = self.space
        return basis_values(members, states, self.points, monomial) if members else np.ones((1, 1))


@dataclass(frozen=True)
class Sampled:
    identities: tuple[Identity, ...]
    objective: Array  # over the coefficients of u, and then t if there is one
    penalty: float

    @cached_property
    def orders(self) -> list[int]:
        return [len(block.members) for block in self.blocks]

    @property
    def blocks(self) -> list[Block]:
        return [block for identity in self.identities for block in identity.blocks]

    @cached_property
    def slices(self) -> list[slice]:
        """Where each identity's weights stand among all."""
        return runs(len(identity.constant) for identity in self.identities)

    @cached_property
    def block_slices(self) -> list[slice]:
        """Where each identity's blocks stand among all."""
        return runs(len(identity.blocks) for identity in self.identities)


@dataclass(frozen=True)
class Iterate:
    """Where a solver stopped, whatever it calls that."""

    coefficients: Array
    grams: list[Array]
    iterations: int | None


def sample(program: Program) -> Sampled:
    members, positions = unknowns(program)
    span = Evaluator([program.span[i] for i in positions])

    def unknown(points: Array) -> Array:
        return orthonormal.values(members, program.states, points) if members else span(points)

    identities = [_identity(program, each, unknown) for each in program.solved]
    count = identities[0].linear.shape[1]
    if program.pin is not None:
        point, most = program.pin
        row = np.zeros((1, count))
        row[0, : len(members) + len(positions)] = -unknown(point[:, None])[:, 0]
        scale = float(np.linalg.norm(row))
        block = Block("pin", ((),), np.ones((1, 1), order="F"), np.ones(1), 1.0)
        identities.append(
            Identity(None, (), point, np.array([most / scale]), row / scale, (block,))
        )

    objective = np.zeros(count)
    if (wanted := program.objective) is None:
        objective[-1] = -1
    else:
        own = objective[: len(members) + len(positions)]
        own += unknown(wanted.points) @ wanted.weights
        if wanted.ball_mean:
            own += wanted.ball_mean * ball_means(members, program.states)
    return Sampled(tuple(identities), objective, program.penalty)


def _identity(
    program: Program, requirement: Requirement, unknown: Callable[[Array], Array]
) -> Identity:
    each, orders, symmetry = (
        requirement.inequality,
        requirement.orders,
        program.symmetry_of(requirement),
    )
    whole, halves = spaces(program, requirement)
    members = by_kind(whole, symmetry, orders)[0]
    points = nodes(members, each.states, orders is not None)
    constant, linear, scale = _left_side(program, requirement, unknown, points)

    blocks = []
    for name, half in halves.items():
        g = Evaluator([each.where[name]])(points)[0]
        if size := _rms(g):
            for found in by_kind(half, symmetry, orders, True).values():
                basis = basis_at_nodes(found, members, each.states, orders is not None)
                blocks.append(Block(name, found, basis, g / size, scale / size))
    return Identity(requirement, members, points, constant / scale, linear.T / scale, tuple(blocks))


def _left_side(
    program: Program, requirement: Requirement, unknown: Callable[[Array], Array], points: Array
) -> tuple[Array, Array, float]:
    """c, B' and the identity's scale."""
    each = requirement.inequality
    z = points[: each.states]

    def at_points(*polynomials: Poly) -> Array:
        return Evaluator(polynomials)(points)

    constant, weight = at_points(each.constant, each.weight)
    if each.drift:
        moved = unknown(z + 1j * _STEP * at_points(*each.drift))
        linear = moved.real * weight + moved.imag / _STEP
    else:
        linear = unknown(z) * weight
    if each.image:
        linear, weight = linear - unknown(at_points(*each.image)), weight - 1
    own_size = _rms(linear)
    for key, found in other_unknowns(program).items():
        rows = np.zeros((len(found), z.shape[1]))
        if key in each.others:
            rows = orthonormal.values(found, each.states, z) * at_points(each.others[key])
        linear = np.vstack([linear, rows])
    if program.objective is None:
        margin = 0 * each.constant if requirement.margin is None else requirement.margin
        linear = np.vstack([linear, -at_points(margin)])
    scale = max(_rms(weight), _rms(constant)) or (own_size if each.others else _rms(linear))
    return constant, linear, (scale or 1.0) / _GAIN


def _rms(values: Array) -> float:
    largest = float(abs(values).max(initial=0))
    return largest * float(np.sqrt(np.mean((values / largest) ** 2))) if largest else 0.0
