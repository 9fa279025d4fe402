"""Ellipsoids of remainders, against exact arithmetic. Flat ones leave no room for a rounding."""

import numba
import numpy as np
import pytest
from flint import arb, arb_mat, fmpq_mat

from roa_cli.trusted.arithmetic import functions
from roa_cli.trusted.arithmetic.polynomial import exact
from roa_cli.trusted.taylor import remainders
from roa_cli.trusted.taylor.lanes import WIDTH, as_lanes, every, lane, matrix

MAPPED, ADDED, WIDENED, SEGMENTS, WITHIN, FLOW = range(6)


@numba.njit
def _in_lanes(what, first, second, third, number):
    a, b, out, k, spare = (
        as_lanes(first),
        as_lanes(second),
        as_lanes(third),
        every(number),
        matrix(4, 2),
    )
    if what == MAPPED:
        remainders.mapped(out, a, k, b, spare[:2])
    elif what == ADDED:
        remainders.add(a, k, b)
    elif what == WIDENED:
        remainders.widen(a, k)
    elif what == SEGMENTS:
        length = remainders.add_segment(out, a[0], k) + remainders.add_segment(out, a[1], k)
        remainders.close_segments(out, length)
    elif what == WITHIN:
        k = remainders.is_within(a, b, spare[:2])
    else:
        k = remainders.flow(a, k, out, b, matrix(2, 2), spare)
    return lane(k, 0)


def run(what, first, second=((0, 0), (0, 0)), number=1.0):
    """The two matrices afterwards, the one that is written, and the number that is returned."""
    given = first, second, np.zeros((2, 2))
    own = [np.repeat(np.array(each, float)[..., None], WIDTH, axis=2) for each in given]
    number = _in_lanes(what, *own, number)
    return (*(exactly(each[..., 0]) for each in own), number)


def exactly(values):
    return fmpq_mat([[exact(float(v)) for v in row] for row in np.atleast_2d(values)])


def holds(ellipsoid, point):
    """For a column of rationals, or of balls."""
    gap = ellipsoid - point * point.transpose()
    return gap[0, 0] >= 0 and gap[1, 1] >= 0 and gap[0, 0] * gap[1, 1] >= gap[0, 1] * gap[1, 0]


def segments():
    """Ends g with few bits, so that g g' is exact in floats."""
    for g in np.random.default_rng(0).integers(-999, 999, (40, 2)) / 64:
        yield exactly(g).transpose(), np.outer(g, g)


@pytest.mark.parametrize("radius", [0.0, 0.125])
def test_an_image_holds_that_under_each_matrix_within_the_radius(radius):
    random = np.random.default_rng(1)
    for end, flat in segments():
        image = run(MAPPED, a := random.standard_normal((2, 2)), flat, radius)[2]
        assert holds(image, (exactly(a) + exactly([[0, radius], [-radius, 0]])) * end)


def test_a_sum_holds_the_sum_of_two_ends():
    for end, flat in segments():
        assert holds(run(ADDED, flat, flat, 9.0)[0], 4 * end)
        assert holds(run(ADDED, flat, np.diag([1.0, 0]), 4.0)[0], end + exactly([[2], [0]]))


def test_a_widened_ellipsoid_holds_a_ball_about_an_end():
    for end, flat in segments():
        assert holds(run(WIDENED, flat, number=5.0)[0], end + exactly([[3], [-4]]))


def test_the_sum_of_segments_holds_its_corners():
    for g in np.random.default_rng(2).standard_normal((40, 2)):
        for other in (g, g[::-1]):
            corner = (exactly(g) + exactly(other)).transpose()
            assert holds(run(SEGMENTS, [g, other])[2], corner)


def test_an_ellipsoid_that_only_rounds_to_within_another_is_not_within():
    for g in np.random.default_rng(3).standard_normal((200, 2)):
        inner = np.eye(2) / 3
        found, outer, _, is_within = run(WITHIN, inner, inner + np.outer(g, g))
        assert not is_within or (outer - found).det() > 0
        assert run(WITHIN, inner, 1.001 * inner + np.outer(g, g))[3]


@pytest.mark.parametrize("h", [1 / 16, 1.0])
@pytest.mark.parametrize("rate", [1, -1])
@functions.precise()
def test_an_exponential_and_a_gramian_hold_their_closed_forms(rate, h):
    """For x' = rate x, the Gramian of 1 is (exp(2 rate h) - 1) / (2 rate)."""
    h *= 0.999
    _, gramian, exponential, radius = run(FLOW, np.diag([rate, 0]), np.diag([1, 0]), h)
    assert abs(arb_mat(exponential)[0, 0] - (rate * arb(h)).exp()) < radius < 1e-9
    truth = ((2 * rate * arb(h)).exp() - 1) / (2 * rate)
    assert truth < arb(gramian[0, 0]) < truth * (1 + 1e-7)
