"""Ellipsoids that hold a remainder r. A matrix E stands for the set where (c.r)^2 <= c'E c for all
c.

Any matrix above E, in the order of quadratic forms, stands for a larger set. A product of matrices
in floats errs, in norm, by less than ROUNDING_ERROR times the product of their norms; and the trace
of E is at least its norm. So each function pays for its rounding with a multiple of the identity.
"""

import math
from typing import Any

from roa_cli.trusted.taylor.compiling import compiled
from roa_cli.trusted.taylor.lanes import Lanes, anywhere, every, larger, smaller, sqrt, where
from roa_cli.trusted.taylor.taylor_models import LIFT, ROUNDING_ERROR

_LEAST = 2.0**-200  # of a trace's root, so that nothing is divided by 0
_SHORT = 1 / 16  # the norm of A times a time over which the series below are summed
MOST_DOUBLINGS = 18


@compiled
def trace(e: Any) -> Lanes:
    total = every(0.0)
    for i in range(len(e)):
        total += abs(e[i, i])
    return total


@compiled
def norm(a: Any) -> Lanes:
    """At least the spectral norm, of the matrix and of its absolute values."""
    squares, rows, columns = every(0.0), every(0.0), every(0.0)
    for i in range(len(a)):
        row, column = every(0.0), every(0.0)
        for j in range(len(a)):
            squares, row, column = (
                squares + a[i, j] * a[i, j],
                row + abs(a[i, j]),
                column + abs(a[j, i]),
            )
        rows, columns = larger(rows, row), larger(columns, column)
    return sqrt(smaller(squares, rows * columns)) * LIFT + _LEAST


@compiled
def assign(out: Any, factor: Lanes, a: Any, diagonal: Lanes) -> None:
    """factor a + diagonal I."""
    for i in range(len(out)):
        for j in range(len(out)):
            out[i, j] = factor * a[i, j]
        out[i, i] += diagonal


@compiled
def choose(out: Any, mask: Lanes, a: Any) -> None:
    for i in range(out.shape[0]):
        for j in range(out.shape[1]):
            out[i, j] = where(mask, a[i, j], out[i, j])


@compiled
def multiply(out: Any, a: Any, b: Any) -> None:
    for i in range(len(out)):
        for j in range(len(out)):
            total = every(0.0)
            for k in range(len(out)):
                total += a[i, k] * b[k, j]
            out[i, j] = total


@compiled
def mapped(out: Any, a: Any, radius: Lanes, e: Any, spare: Any) -> None:
    """The image of E under any matrix within `radius` of A, in norm. `out` may be E."""
    size = norm(a)
    more = ((2.0 * size + radius) * radius + 4.0 * ROUNDING_ERROR * size * size) * trace(e) * LIFT
    multiply(spare, a, e)
    for i in range(len(out)):
        for j in range(i + 1):
            total = every(0.0)
            for k in range(len(out)):
                total += spare[i, k] * a[j, k]
            out[i, j], out[j, i] = total, total
        out[i, i] += more


@compiled
def add(out: Any, factor: Lanes, e: Any) -> None:
    """The sum of the sets `out` and factor E, with the weights that give the least trace."""
    add_slowly(out, factor, e, every(math.inf))


@compiled
def add_slowly(out: Any, factor: Lanes, e: Any, growth: Lanes) -> None:
    """The same, but `out` is multiplied by at most 1 + growth.

    For any a, b > 0, the sum lies in (a + b)(out/a + factor E/b). The least trace is a greedy
    choice: under a steady disturbance it inflates the slow modes at every step.
    """
    a, own = sqrt(trace(out)) + _LEAST, sqrt(factor * trace(e)) + _LEAST
    b = smaller(own, a * growth)
    first, second = (a + b) / a * LIFT, factor * (a + b) / b * LIFT
    size = a + own * (own / b)  # times a + b, this is the trace of the sum
    for i in range(len(out)):
        for j in range(len(out)):
            out[i, j] = first * out[i, j] + second * e[i, j]
        out[i, i] += ROUNDING_ERROR * (a + b) * size


@compiled
def widen(e: Any, radius: Lanes) -> None:
    """The sum with a ball."""
    a, b = sqrt(trace(e)) + _LEAST, radius + _LEAST
    assign(e, (a + b) / a * LIFT, e, (a + b) * (b * LIFT + ROUNDING_ERROR * (a + b)))


@compiled
def add_segment(sums: Any, g: Any, factor: Lanes) -> Lanes:
    """Adds g g' / |g| for the segment from -factor g to factor g, and returns |g|. The sum of all
    such segments lies in `sums` times the sum of what was returned, by Cauchy and Schwarz.
    """
    length = every(0.0)
    for i in range(len(sums)):
        length += g[i] * g[i]
    length = sqrt(length) + _LEAST
    weight = factor / length
    for i in range(len(sums)):
        for j in range(i + 1):
            sums[i, j] += weight * g[i] * g[j]
    return factor * length


@compiled
def close_segments(sums: Any, length: Lanes) -> None:
    for i in range(len(sums)):
        for j in range(i + 1):
            sums[i, j] *= length * LIFT
            sums[j, i] = sums[i, j]
        sums[i, i] += 2.0**-30 * length * length


@compiled
def is_within(inner: Any, outer: Any, spare: Any) -> Lanes:
    """Strictly: Cholesky's method succeeds on their difference, less more than it can err by."""
    n, found = len(inner), every(1.0)
    for i in range(n):
        for j in range(i + 1):
            spare[i, j] = outer[i, j] - inner[i, j]
        spare[i, i] -= 16.0 * ROUNDING_ERROR * (trace(outer) + trace(inner))
    for k in range(n):
        found *= spare[k, k] > 0.0
        for i in range(k + 1, n):
            for j in range(k + 1, i + 1):
                spare[i, j] -= spare[i, k] / spare[k, k] * spare[j, k]
    return found


@compiled
def flow(a: Any, h: Lanes, out: Any, first: Any, second: Any, spares: Any) -> Lanes:
    """out = exp(A h), to within the norm that is returned. Each of the two ellipsoids W is replaced
    by at least the integral of exp(A t) W exp(A t)' from 0 to h.

    The series are summed for h / 2^k. The exponential's tail is then below 1e-14, and that of an
    integral below 1e-9 of its first term. Each is then doubled k times.
    """
    n, size, short, doublings = len(a), norm(a), h, every(0.0)
    one, other = spares[:n], spares[n : 2 * n]
    for _ in range(MOST_DOUBLINGS):
        is_long = size * short > _SHORT
        short, doublings = where(is_long, 0.5 * short, short), doublings + is_long
    assign(out, every(0.0), a, every(1.0))
    for k in range(7, 0, -1):
        multiply(one, a, out)
        assign(out, short / k, one, every(1.0))
    for w in (first, second):
        assign(other, every(1.0), w, every(0.0))
        for k in range(6, 1, -1):
            multiply(one, a, other)
            for i in range(n):
                for j in range(n):
                    other[i, j] = w[i, j] + short / k * (one[i, j] + one[j, i])
        assign(w, short, other, 2e-9 * short * trace(w))
    radius = where(size * short <= _SHORT, 2.0**-41, 1e300)
    for done in range(MOST_DOUBLINGS):
        going = doublings > done
        if not anywhere(going):
            break
        for w in (first, second):
            mapped(other, out, radius, w, one)
            more = ROUNDING_ERROR * (trace(w) + trace(other))
            for i in range(n):
                for j in range(n):
                    w[i, j] = where(going, w[i, j] + other[i, j] + more * (i == j), w[i, j])
        size = norm(out)
        radius = where(
            going, ((2.0 * size + radius) * radius + ROUNDING_ERROR * size * size) * LIFT, radius
        )
        multiply(one, out, out)
        choose(out, going, one)
    return radius
