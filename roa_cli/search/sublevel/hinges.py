"""A linear program with soft constraints, by Newton's method.

minimise  g.c + |max(A c - b, 0)|^2 / 2 + (c - start)' N (c - start) / 2
"""

import numpy as np
from scipy.linalg import cho_factor, cho_solve

from roa_cli.trusted.arithmetic.polynomial import Array

_FEWEST_STEPS, _MOST_STEPS, _BISECTIONS = 4, 40, 10
_CLOSE = 0.002  # of what has been gained: a step that gains less is the last
_NEARLY, _NEARLY_WEIGHT = 0.3, 0.02  # rows that are all but active bend the model a little too
_LONGEST_ROW = 0.9  # the quantile of the rows' lengths to which longer ones are cut
_PRODUCT_PRICE, _ENTRY_PRICE = 3e-11, 1.2e-9  # nominal seconds


def minimised(a: Array, b: Array, g: Array, start: Array, near: Array) -> tuple[Array, float]:
    """The solution, and what it cost in nominal seconds. It changes `a`."""
    lengths = np.sqrt(np.einsum("ij,ij->i", a, a))
    scales = 1 / np.maximum(lengths / np.quantile(lengths, _LONGEST_ROW), 1)
    a *= scales[:, None]
    c, excess, price = start.copy(), a @ start - b * scales, 0.0
    for number in range(_MOST_STEPS):
        active = a[excess > 0]
        nearly = a[(excess <= 0) & (excess > -_NEARLY / 1.6**number)]
        slope = g + excess[excess > 0] @ active + near @ (c - start)
        bend = active.T @ active + _NEARLY_WEIGHT * (nearly.T @ nearly) + near
        bend[np.diag_indices_from(bend)] *= 1 + 1e-10
        way = -cho_solve(cho_factor(bend, check_finite=False), slope, check_finite=False)
        change = a @ way
        price += _PRODUCT_PRICE * (active.size + nearly.size) * len(c) + _ENTRY_PRICE * a.size
        first, second, low, high = (g + near @ (c - start)) @ way, way @ near @ way, 1e-5, 8.0
        for _ in range(_BISECTIONS):
            t = (low * high) ** 0.5
            is_short = first + t * second + np.maximum(excess + t * change, 0) @ change < 0
            low, high = (t, high) if is_short else (low, t)
        c, excess = c + low * way, excess + low * change
        if number >= _FEWEST_STEPS and -low * (slope @ way) < _CLOSE * abs(g @ (c - start)):
            break
    return c, price
