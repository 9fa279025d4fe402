"""What the compiled code reads: a tape of operations, and tables of monomials. All are plain
arrays.
"""

from collections.abc import Sequence
from functools import cache
from itertools import combinations_with_replacement, product
from typing import NamedTuple

import numpy as np

from roa_cli.errors import require
from roa_cli.trusted.arithmetic.polynomial import Array, Exponent, Poly, terms, to_float

INPUT, LINEAR, TIMES, WHERE, TABLE = range(5)
SQUARE, RELU, CLIP, SIN, EXP, LOG, ATAN, TANH, SQRT, RECIPROCAL = range(5, 15)  # CLIP, to [-1, 1]
FLOOR = 15  # which only a simulation evaluates
IN_TIME = 4  # the degree of a flow's polynomial within a step
_LARGEST_COEFFICIENT = (
    2**100
)  # so that it cannot magnify what an underflow loses; see `bounds.move`


class Tape(NamedTuple):
    """Node t reads the nodes `sources[starts[t]:starts[t + 1]]`, which come before it."""

    ops: Array
    starts: Array
    sources: Array
    weights: Array  # of a linear node's sources; and `offsets` is its constant
    offsets: Array
    radii: Array  # of each weight: its distance from the true one, and its share of the rounding
    offset_radii: Array
    spans: Array  # for a table's node: its first and last column of `knots`, which are x and y
    knots: Array
    outputs: Array


class Products(NamedTuple):
    """For the terms that vary: term k of a product sums weight a[left] b[right] over its run. What
    no term holds is at most the sum, over `dropped`, of a weight times two classes' summed sizes.
    """

    runs: Array
    left: Array
    right: Array
    weights: Array
    classes: Array  # of each term
    dropped: Array  # rows of two classes
    dropped_weights: Array
    powers: Array  # of each term, by variable; the last is its Chebyshev degree in time


@cache
def monomials(variables: int, degree: int) -> tuple[Exponent, ...]:
    """By degree, so those of a lower degree come first: 1, s1, s2, ..., s1^2, s1 s2, ..."""
    return tuple(
        tuple(chosen.count(i) for i in range(variables))
        for k in range(degree + 1)
        for chosen in combinations_with_replacement(range(variables), k)
    )


@cache
def products(variables: int, order: int = 2, in_time: int = 0) -> Products:
    """A term is a monomial in s times a Chebyshev polynomial in time, so it lies within [-1, 1].

    The second factor is of order 2 in s, whatever the order of the first and of the product.
    """
    members = [(e, j) for j in range(in_time + 1) for e in monomials(variables, order)]
    places, runs = {member: k for k, member in enumerate(members)}, [[] for _ in members]  # type: ignore[var-annotated]
    kinds = list(product(range(order + 1), range(in_time + 1)))

    def times(i: int, j: int) -> list[tuple[int, float]]:
        return [(i + j, 0.5), (abs(i - j), 0.5)] if i and j else [(i + j, 1.0)]

    for a, (e, i) in enumerate(members[1:], 1):
        for f, j in product(monomials(variables, min(2, order - sum(e))), range(in_time + 1)):
            for k, weight in times(i, j) if places[f, j] else ():
                if k <= in_time:
                    runs[places[tuple(map(sum, zip(e, f, strict=True))), k]].append(
                        (a, places[f, j], weight)
                    )
    lost = {
        (a, b): sum(weight for k, weight in times(i, j) if p + q > order or k > in_time)
        for (a, (p, i)), (b, (q, j)) in product(list(enumerate(kinds))[1:], repeat=2)
        if q <= 2 and (variables or not p + q)  # with no variables, there are no such classes
    }
    left, right, weights = np.array([entry for run in runs for entry in run]).reshape(-1, 3).T
    return Products(
        np.cumsum([0, *map(len, runs)]).astype(np.uint32),
        left.astype(np.uint32),
        right.astype(np.uint32),
        weights.copy(),
        np.array([kinds.index((sum(e), j)) for e, j in members], np.uint32),
        np.array([pair for pair, weight in lost.items() if weight], np.uint32).reshape(-1, 2),
        np.array([weight for weight in lost.values() if weight], float),
        np.array([(*e, j) for e, j in members], float),
    )


class Polynomials(NamedTuple):
    """Some polynomials in z, as rounded coefficients of `monomials`, and how to move them."""

    coefficients: Array
    degrees: Array  # of each, and at least 2
    counts: Array  # of monomials, up to each degree
    parents: Array  # monomial k is monomial parents[k, 0] times variable parents[k, 1]
    runs: Array  # of `steps`, for each degree
    steps: Array  # rows (a, b, i): add z_i times coefficient b to coefficient a
    powers: Array
    # For each term of a Taylor model in z and further variables: its monomial here, and that
    # times each z_i. -1 if there is none.
    places: Array


def polynomials(found: Sequence[Poly], states: int, variables: int) -> Polynomials:
    degrees = [max(int(p.total_degree()), 2) for p in found]
    members = monomials(states, max(degrees, default=2))
    places = {e: k for k, e in enumerate(members)}
    coefficients = np.zeros((len(found), len(members)))
    for row, p in zip(coefficients, found, strict=True):
        for e, value in terms(p):
            require(abs(value) <= _LARGEST_COEFFICIENT, "a coefficient is too large for floats")
            row[places[e]] = to_float(value)
    tables = _moves(states, variables, tuple(sorted({2, *degrees})))
    return Polynomials(coefficients, np.array(degrees, np.int64), *tables)


@cache
def _moves(states: int, variables: int, degrees: tuple[int, ...]) -> tuple[Array, ...]:
    members = monomials(states, degrees[-1])
    places = {e: k for k, e in enumerate(members)}

    def moved(e: Exponent, i: int, by: int) -> int:
        return places.get((*e[:i], e[i] + by, *e[i + 1 :]), -1)

    steps: list[list[tuple[int, int, int]]] = [[] for _ in range(degrees[-1] + 1)]
    for degree, i in product(degrees, range(states)):  # synthetic division, variable by variable
        falling = sorted(monomials(states, degree), key=lambda e: -e[i])
        for k in range(degree):
            steps[degree] += [(moved(e, i, -1), places[e], i) for e in falling if e[i] > k]
    firsts = [next((i for i, k in enumerate(e) if k), 0) for e in members]
    own = [
        [places.get(e[:states], -1), *(moved(e[:states], i, 1) for i in range(states))]
        if not any(e[states:])
        else [-1] * (states + 1)
        for e in monomials(max(variables, states), 3)
    ]
    return (
        np.array([len(monomials(states, k)) for k in range(degrees[-1] + 1)]),
        np.array([(moved(e, i, -1), i) for e, i in zip(members, firsts, strict=True)]),
        np.cumsum([0, *map(len, steps)]),
        np.array([step for run in steps for step in run], np.uint32),
        np.array(members, float),
        np.array(own),
    )
