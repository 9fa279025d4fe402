"""Intervals in floats, against Arb."""

import operator

import numpy as np
import pytest
from flint import arb, ctx

from roa_cli.trusted.archive.intervals import interval_functions
from roa_cli.trusted.archive.intervals.float_intervals import Intervals

SPECIAL = [
    0,
    5e-324,
    1e-310,
    2.3e-308,
    1e-160,
    1e-17,
    0.35,
    1,
    1 - 1e-16,
    np.pi / 2,
    np.pi,
    20,
    709.7,
    710,
    745,
    1e9,
    1e22,
    1e155,
    1.7e308,
]
TRUTH = {
    "sin": lambda x: (x.sin(), x.cos()),
    "cos": lambda x: (x.cos(), -x.sin()),
    "tan": lambda x: (x.tan(), 1 + x.tan() ** 2),
    "asin": lambda x: (x.asin(), (1 - x * x).rsqrt()),
    "acos": lambda x: (x.acos(), -(1 - x * x).rsqrt()),
    "atan": lambda x: (x.atan(), 1 / (1 + x * x)),
    "exp": lambda x: (x.exp(), x.exp()),
    "log": lambda x: (x.log(), 1 / x),
    "sqrt": lambda x: (x.sqrt(), x.rsqrt() / 2),
    "sinh": lambda x: (x.sinh(), x.cosh()),
    "cosh": lambda x: (x.cosh(), x.sinh()),
    "tanh": lambda x: (x.tanh(), x.sech() ** 2),
    "reciprocal": lambda x: (1 / x, -1 / (x * x)),
}


@pytest.fixture(autouse=True)
def precise():
    with ctx.workprec(2300), np.errstate(all="ignore"):
        yield


def drawn(seed):
    random = np.random.default_rng(seed)
    middles = np.hstack(
        [
            SPECIAL * 4,
            random.uniform(0, 1, 60),
            random.uniform(0, 8, 60),
            10 ** random.uniform(-320, 308, 40),
        ]
    )
    middles = random.permutation(middles * random.choice([-1, 1], len(middles)))
    radii = abs(middles) * random.choice([0, 0, 1e-16, 1e-9, 0.01, 0.9], len(middles))
    return Intervals(middles, radii + random.choice([0, 0, 0, 0, 1e-3, 2], len(middles)))


def points(x, k):
    return [arb(x.middle[k]) + share * arb(x.radius[k]) for share in (-1, -0.375, 0, 0.75, 1)]


def holds(found, k, truth):
    """An interval that decides nothing holds anything. Where there is no value, it must be one."""
    low, high = found.low[k], found.high[k]
    if not truth.is_finite():
        return not (np.isfinite(low) and np.isfinite(high))
    return not (np.isfinite(low) and truth < arb(low)) and not (
        np.isfinite(high) and truth > arb(high)
    )


@pytest.mark.parametrize("name", TRUTH)
def test_functions_and_their_slopes(name):
    x = drawn(0)
    found = interval_functions.with_slope(name, x)
    for k in range(len(x.middle)):
        for point in points(x, k):
            for each, truth in zip(found, TRUTH[name](point), strict=True):
                assert holds(each, k, truth), (x.middle[k], x.radius[k])
    narrow = interval_functions.with_slope(name, Intervals.exactly(np.linspace(0.05, 0.95, 19)))
    assert all((each.radius < 1e-9 * abs(each.middle)).all() for each in narrow)


@pytest.mark.parametrize(
    "operation", [operator.add, operator.sub, operator.mul, lambda a, b: a**2 + b**3]
)
def test_arithmetic(operation):
    x, y = drawn(1), drawn(2)
    found = operation(x, y)
    for k in range(len(x.middle)):
        for a in points(x, k)[::2]:
            assert all(holds(found, k, operation(a, b)) for b in points(y, k)[::2])


def test_a_matrix_product_that_cancels():
    random = np.random.default_rng(3)
    a, b = (
        random.normal(size=(6, 200)) * 10.0 ** random.integers(-9, 9, 200),
        random.normal(size=200),
    )
    a[:, -1] = -(a[:, :-1] @ b[:-1]) / b[-1]
    found = (Intervals.exactly(a) @ Intervals.exactly(b[:, None]))[:, 0]
    for k, row in enumerate(a):
        assert holds(found, k, sum(arb(p) * arb(q) for p, q in zip(row, b, strict=True)))
    assert np.isfinite(found.radius).all()
