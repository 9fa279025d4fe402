import numpy as np
import pytest
from flint import fmpq
from hypothesis import given
from hypothesis import strategies as st

from roa_cli.sdp.parity import Symmetry
from roa_cli.trusted.arithmetic import orthonormal
from roa_cli.trusted.arithmetic.ball_bounds import (
    box_range,
    largest_size,
    lower_bound,
    quick_range,
    sphere_mean,
)
from roa_cli.trusted.arithmetic.polynomial import Evaluator, exact, ring, to_float
from roa_cli.trusted.arithmetic.sums_of_squares import Squares

polynomials = st.dictionaries(
    st.tuples(*[st.integers(0, 4)] * 3), st.integers(-50, 50), min_size=1, max_size=12
).map(ring(3).from_dict)


def domain_points(states, count=3000):
    random = np.random.default_rng(0)
    z = random.standard_normal((states + 1, count))
    z[-1, : count // 2] = 0  # half lie on the rim
    rest = np.cos(np.pi * random.random((3 - states, count)))
    return np.vstack([(z / np.linalg.norm(z, axis=0))[:states], rest])


@pytest.mark.parametrize("states", [1, 2, 3])
def test_members_are_exactly_orthonormal(states):
    members = orthonormal.exponents(states, 4)
    for i, a in enumerate(members):
        for b in members[: i + 1]:
            product = orthonormal.monic(a, states) * orthonormal.monic(b, states)
            mean = sum(c * sphere_mean(tuple(map(int, e)), states + 1) for e, c in product.terms())
            scaled = (
                to_float(fmpq(mean))
                * orthonormal.normaliser(a, states)
                * orthonormal.normaliser(b, states)
            )
            assert scaled == pytest.approx(float(a == b), abs=1e-14)


@pytest.mark.parametrize("states", [1, 2, 3])
def test_float_and_exact_members_agree(states):
    members, points = orthonormal.exponents(3, 5), domain_points(states, 20)
    exactly = [
        exact(orthonormal.normaliser(e, states)) * orthonormal.monic(e, states) for e in members
    ]
    assert orthonormal.values(members, states, points) == pytest.approx(
        Evaluator(exactly)(points), abs=1e-11
    )


def test_expansion_keeps_digits_that_monomials_lose():
    p = orthonormal.monic((30, 10), 2) * 2**39 + fmpq(1, 3)
    points = domain_points(2, 20)[:2] * 0.999
    truth = [to_float(p(*map(exact, point))) for point in points.T]
    assert orthonormal.Expansion(p)(points) == pytest.approx(truth, abs=1e-12)


@given(polynomials, st.integers(1, 3))
def test_bounds_hold_on_the_unit_domain(p, states):
    values, (low, high) = Evaluator([p])(domain_points(states)), quick_range(p, states)
    assert abs(values).max() <= to_float(largest_size(p, states)) + 1e-9
    assert values.min() >= to_float(lower_bound(p, states)) - 1e-9
    assert to_float(low) - 1e-9 <= values.min() <= values.max() <= to_float(high) + 1e-9


def test_kernel_bound_is_sharp_where_the_coefficient_sum_is_useless():
    chebyshev = (
        orthonormal.monic((24,), 1) * 2**23
    )  # its largest size is 1, and its coefficients sum to 7e8
    assert 1 <= largest_size(chebyshev, 1) < 5


@given(polynomials)
def test_box_range_holds(p):
    box = [(fmpq(-1), fmpq(2)), (fmpq(1, 2), fmpq(1)), (fmpq(0), fmpq(0))]
    points = np.random.default_rng(0).uniform([-1, 0.5, 0], [2, 1, 0], (500, 3)).T
    low, high = map(to_float, box_range(p, box))
    assert low - 1e-9 <= Evaluator([p])(points).min() <= Evaluator([p])(points).max() <= high + 1e-9


def test_squares_expand_to_their_sum():
    x, y = ring(2).gens()
    squares = Squares(((0, 0), (1, 0), (0, 2)), ((3,), (1, -2, 5)), -1)
    assert squares.expanded(2) == (9 + (1 - 2 * x + 5 * y**2) ** 2) / 4


def test_symmetry_of_a_field():
    x, y = ring(2).gens()
    odd, mirrored = Symmetry.of([], [(-y, x + x**2 * y)]), Symmetry.of([], [(-x + y**2, x * y)])
    assert [odd.kind(e) == 0 for e in ((1, 0), (1, 1), (2, 0))] == [False, True, True]
    assert [mirrored.kind(e) == 0 for e in ((1, 0), (0, 1), (1, 2))] == [True, False, True]
