"""From a solver's floats to exact polynomials and sums of squares."""

import math
from collections.abc import Sequence
from functools import lru_cache

import numpy as np
from flint import fmpq, fmpz_mat

from roa_cli.sdp.discretised import Block, Sampled
from roa_cli.sdp.program import Program
from roa_cli.sdp.sizes import other_unknowns, unknowns
from roa_cli.trusted.arithmetic import orthonormal
from roa_cli.trusted.arithmetic.polynomial import Array, Exponent, Poly, exact, ring, rounded, terms
from roa_cli.trusted.arithmetic.sums_of_squares import Squares, Witness

_BITS = 48  # kept below the size of a polynomial on the ball: well under any solver residual
_BASIS_BITS = 64


def exact_unknown(program: Program, coefficients: Array) -> Poly:
    members, positions = unknowns(program)
    total = ring(program.states).constant(0)
    size = float(abs(coefficients[: len(members) + len(positions)]).max(initial=0))
    for i, value in zip(positions, coefficients, strict=False):
        total += rounded(value, size, _BITS) * program.span[i]  # whose identities must survive
    return _in_basis(members, coefficients[: len(members)]) if members else total


def exact_others(program: Program, coefficients: Array) -> dict[int, Poly]:
    found, start = {}, sum(map(len, unknowns(program)))
    for key, members in other_unknowns(program).items():
        found[key] = _in_basis(members, coefficients[start : start + len(members)])
        start += len(members)
    return found


def _in_basis(members: Sequence[Exponent], coefficients: Array) -> Poly:
    n = len(members[0])
    total = sum(
        exact(value * orthonormal.normaliser(member, n)) * orthonormal.monic(member, n)
        for member, value in zip(members, coefficients, strict=True)
    )
    unit = fmpq(2) ** (math.frexp(float(abs(coefficients).max()))[1] - _BITS - 8)
    return ring(n).from_dict({e: (value / unit).round() * unit for e, value in terms(total)})


def exact_witnesses(sampled: Sampled, grams: Sequence[Array]) -> dict[str, Witness]:
    found: dict[str, Witness] = {}
    remaining = iter(grams)
    for identity in sampled.identities:
        pairs = [(block, next(remaining)) for block in identity.blocks]
        if (requirement := identity.requirement) is not None:
            states = requirement.inequality.states if requirement.orders is None else None
            witness: dict[str, tuple[Squares, ...]] = {}
            for block, gram in pairs:
                squares = _squares(block, gram, states)
                witness[block.name] = (*witness.get(block.name, ()), squares)
            found[requirement.inequality.name] = witness
    return found


def _squares(block: Block, gram: Array, states: int | None) -> Squares:
    """Factor a Gram matrix as L'L and round L. `states` is None for a basis of monomials.

    L is lower triangular, as is the change of basis, so half of the stored rows' entries vanish.
    """
    values, vectors = np.linalg.eigh(gram)  # which reads the lower triangle
    root = (vectors * np.sqrt(np.maximum(values, 0) * block.factor)).T
    lower = np.flip(np.linalg.qr(root[:, ::-1], mode="r"))
    scale = math.frexp(float(abs(lower).max()))[1] - _BITS
    rows = np.rint(np.ldexp(lower, -scale)).astype(np.int64).tolist()
    if states is not None:
        half = 1 << (_BASIS_BITS - 1)
        product = (fmpz_mat(rows) * _in_monomials(block.members, states)).tolist()
        rows = [
            [(int(value) + half) >> _BASIS_BITS for value in row[: i + 1]]
            for i, row in enumerate(product)
        ]
    kept = (tuple(row[: i + 1]) for i, row in enumerate(rows) if any(row))
    return Squares(block.members, tuple(kept), scale)


@lru_cache(maxsize=128)
def _in_monomials(members: tuple[Exponent, ...], states: int) -> fmpz_mat:
    """The monomial coefficients of the members, a row each, times 2^_BASIS_BITS."""
    column = {member: j for j, member in enumerate(members)}
    matrix = fmpz_mat(len(members), len(members))
    for i, member in enumerate(members):
        scale = exact(orthonormal.normaliser(member, states)) * 2**_BASIS_BITS
        for exponent, value in terms(scale * orthonormal.monic(member, states)):
            matrix[i, column[exponent]] = value.round()
    return matrix
