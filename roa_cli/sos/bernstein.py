"""An inequality in a perturbation d, as several that are free of it.

A left side is the sum over j of B_j(d) L_j, for the Bernstein polynomials B_j of an even degree m
on [-1, 1]. They are not negative: B_j is a square for even j, and 1 - d^2 times one for odd j. So
witnesses of the L_j, times the B_j, make a witness of the whole. That asks a little more than it
must, and very little where the left side is nearly affine in d.
"""

from collections.abc import Sequence
from itertools import product
from math import comb, prod

import numpy as np
from flint import fmpz_poly

from roa_cli.algebra.inequality import ONE
from roa_cli.algebra.polynomial import Array
from roa_cli.algebra.squares import Squares


def samples(degree: int, variables: int) -> tuple[Array, Array]:
    """Values of the perturbations, (variables, samples), and the weights of each L_j on them."""
    d = np.polynomial.chebyshev.chebpts1(degree + 1)
    weights = np.linalg.inv(
        [
            [
                _binomial(degree, j) * (1 + x) ** j * (1 - x) ** (degree - j)
                for j in range(degree + 1)
            ]
            for x in d
        ]
    )
    return np.array(list(product(d, repeat=variables))).T, weights if variables == 1 else np.kron(
        weights, weights
    )


def _binomial(degree: int, j: int) -> float:
    return comb(degree, j) / 2**degree


def factor(degree: int, part: Sequence[int]) -> float:
    """The number in B_j, which a Gram matrix must take in before it is rounded."""
    return prod(_binomial(degree, j) for j in part)


def spread(
    name: str, squares: Squares, degree: int, part: Sequence[int], ranges: Sequence[str]
) -> tuple[str, Squares]:
    """The g that squares of L_j multiply within the whole witness, and those squares.

    `ranges` names 1 - d^2 for each perturbation, and then their product.
    """
    odd = [k for k, j in enumerate(part) if j % 2]
    if odd:
        limit = ranges[odd[0] if len(odd) == 1 else -1]
        name = limit if name == ONE else f"{name} * {limit}"
    roots = [
        fmpz_poly([1, 1]) ** (j // 2) * fmpz_poly([1, -1]) ** ((degree - j) // 2) for j in part
    ]
    tails = [
        (e, prod(int(root[k]) for root, k in zip(roots, e, strict=True)))
        for e in product(*(range(root.length()) for root in roots))
    ]
    tails = [(e, c) for e, c in tails if c]
    monomials = tuple((*head[: -len(part)], *e) for head in squares.monomials for e, _ in tails)
    rows = tuple(tuple(a * c for a in row for _, c in tails) for row in squares.rows)
    return name, Squares(monomials, rows, squares.scale)
