"""Bounds on quadratics over the cube |s_j| <= 1, and the Taylor models of stored polynomials.

A quadratic here is an array that starts with the terms 1, s_i and s_i s_j, in the order of
`tables.monomials`. The constants of `taylor_models.py` pay for rounding in the same way.
"""

from typing import Any, NamedTuple

from roa_cli.trusted.taylor.compiling import allocating, compiled
from roa_cli.trusted.taylor.lanes import (
    Lanes,
    anywhere,
    every,
    larger,
    matrix,
    smaller,
    vector,
    where,
)
from roa_cli.trusted.taylor.layouts import Polynomials, Products
from roa_cli.trusted.taylor.taylor_models import LIFT, ROUNDING_ERROR, TINY, add_product, measure

_SWEEPS = 3


class Scratch(NamedTuple):
    peak: Any  # near where the last quadratic that `most` bounded is largest
    form: Any
    squares: Any
    mixed: Any
    moved: Any  # a polynomial's coefficients about a point
    scales: Any
    sizes: Any
    classes: Any


@allocating
def scratch_for(variables: int, found: Polynomials) -> Scratch:
    count = found.counts[-1]
    return Scratch(
        vector(variables),
        matrix(variables, variables),
        matrix(variables, variables),
        vector((variables + 1) * (variables + 2) // 2),
        vector(count),
        vector(count),
        vector(count),
        matrix(2, 3),
    )


@compiled
def plainly_most(q: Any, m: int) -> Lanes:
    """Term by term, with each square between 0 and 1."""
    total, size, k = q[0], abs(q[0]), m + 1
    for i in range(m):
        total, size = total + abs(q[1 + i]), size + abs(q[1 + i])
        for j in range(i, m):
            total, size = total + (larger(q[k], 0.0) if i == j else abs(q[k])), size + abs(q[k])
            k += 1
    return total + ROUNDING_ERROR * size


@compiled
def most(q: Any, w: Scratch) -> Lanes:
    """A bound that keeps the shape of a concave q = q0 + g.s + s'H s.

    For any N that is a sum of squares and any point p, q is at most q + (s - p)'N (s - p). Gaussian
    elimination with positive pivots gives an N for which H + N is diagonal and small, and p is then
    brought near the peak. What is left is bounded term by term.
    """
    m, h, n, p = len(w.peak), w.form, w.squares, w.peak
    k, size, total = m + 1, abs(q[0]), q[0]
    for i in range(m):
        size += abs(q[1 + i])
        for j in range(i, m):
            h[i, j], n[i, j], size = q[k] * (1.0 if i == j else 0.5), every(0.0), size + abs(q[k])
            k += 1
    for k in range(m):
        pivot, length = larger(-h[k, k], TINY), every(0.0)
        for j in range(k + 1, m):
            length += abs(h[k, j])
            pivot = larger(pivot, h[k, j] * h[k, j] / (larger(-h[j, j], abs(h[k, j])) + TINY))
        total += larger(h[k, k] + pivot, 0.0)
        size += 4.0 * (pivot + length) * ((pivot + length) / pivot)
        n[k, k] += pivot
        for i in range(k + 1, m):
            n[k, i] -= h[k, i]
            for j in range(i, m):
                step = h[k, i] / pivot * h[k, j]
                h[i, j], n[i, j] = h[i, j] + step, n[i, j] + step
    for i in range(m):
        p[i] = 0.0
        for j in range(i):
            n[i, j] = n[j, i]
    for sweep in range(_SWEEPS + 1):
        for i in range(m):
            pull = every(0.0)
            for j in range(m):
                pull += n[i, j] * p[j]
            if sweep < _SWEEPS:
                p[i] = larger(smaller(p[i] + (0.5 * q[1 + i] - pull) / n[i, i], 1.0), -1.0)
            else:
                total += p[i] * pull + abs(q[1 + i] - 2.0 * pull)
    return smaller(total + ROUNDING_ERROR * size, plainly_most(q, m))


@compiled
def most_unless(q: Any, slack: Any, radius: Lanes, weight: Lanes, w: Scratch) -> Lanes:
    """A bound on q where a function within `radius` of `slack` has the sign of the weight, or is
    0.
    """
    size = every(0.0)
    for k in range(len(w.mixed)):
        w.mixed[k] = q[k] + weight * slack[k]
        size += abs(q[k]) + abs(weight * slack[k])
    return most(w.mixed, w) + (abs(weight) * radius + ROUNDING_ERROR * size) * LIFT


@compiled
def is_negative(
    q: Any, error: Lanes, wanted: Lanes, slack: Any, radius: Lanes, w: Scratch
) -> Lanes:
    """Where a function within `error` of q is below 0, at least wherever the slack is not.

    Dearer bounds are tried only for the lanes that are `wanted`.
    """
    m = len(w.peak)
    found = plainly_most(q, m) < -error
    if anywhere(wanted > found):
        found = larger(found, wanted * (most(q, w) < -error))
    if anywhere(wanted > found):  # the weight that best cancels the slope of q
        along, length = every(0.0), every(TINY)
        for i in range(1, m + 1):
            along, length = along - q[i] * slack[i], length + slack[i] * slack[i]
        weight = larger(along / length, 0.0)
        found = larger(found, wanted * (most_unless(q, slack, radius, weight, w) < -error))
    return found


@compiled
def at_peak(q: Any, peak: Any) -> Lanes:
    total, k = q[0], len(peak) + 1
    for i in range(len(peak)):
        total += q[1 + i] * peak[i]
        for j in range(i, len(peak)):
            total += q[k] * peak[i] * peak[j]
            k += 1
    return total


@compiled
def move(
    found: Polynomials, number: int, centre: Any, reach: Any, w: Scratch
) -> tuple[Lanes, Lanes]:
    """Fills `moved` with a polynomial's coefficients about a centre, and `scales` with the
    monomials of the reach. Returns two bounds within that reach: on the terms past order 2, and on
    the sum of all the terms' errors.

    Each coefficient is a sum over paths, with under 4 roundings for each degree and variable. The
    same sums with positive terms add up to the polynomial |p| at |centre| + reach.

    An underflow loses up to 2^-1074, which later factors may magnify. Those are one coefficient, of
    at most 2^100, and no more than `degree` coordinates. The last term of the bound pays for that.
    """
    degree, n = found.degrees[number], found.powers.shape[1]
    count, size = found.counts[degree], every(abs(found.coefficients[number, 0]))
    w.moved[0], w.scales[0], w.sizes[0] = (
        every(found.coefficients[number, 0]),
        every(1.0),
        every(1.0),
    )
    for k in range(1, count):
        parent, i = found.parents[k, 0], found.parents[k, 1]
        w.moved[k], w.scales[k] = every(found.coefficients[number, k]), w.scales[parent] * reach[i]
        w.sizes[k] = w.sizes[parent] * (abs(centre[i]) + reach[i])
        size += abs(w.moved[k]) * w.sizes[k]
    for j in range(found.runs[degree], found.runs[degree + 1]):
        w.moved[found.steps[j, 0]] += centre[found.steps[j, 2]] * w.moved[found.steps[j, 1]]
    tail = every(0.0)
    for k in range(found.counts[2], count):
        tail += abs(w.moved[k]) * w.scales[k]
    farthest, underflow = every(1.0), every(2.0**-400)
    for i in range(n):
        farthest = larger(farthest, abs(centre[i]) + reach[i])
    for _ in range(degree):
        underflow *= farthest
    return tail * LIFT, 2.0**-50 * (degree + 1) * (n + 1) * size + underflow


@compiled
def on_box(
    found: Polynomials, number: int, centre: Any, radii: Any, out: Any, w: Scratch
) -> tuple[Lanes, Lanes]:
    """Its quadratic in s, for z = centre + radii s. Returns what `move` does."""
    errors = move(found, number, centre, radii, w)
    for k in range(len(w.mixed)):
        place = found.places[k, 0]
        out[k] = w.moved[place] * w.scales[place] if place >= 0 else every(0.0)
    return errors


@compiled
def composed(
    found: Polynomials,
    number: int,
    table: Products,
    z: Any,
    rests: Any,
    out: Any,
    w: Scratch,
    ends: Any,
) -> Lanes:
    """Its quadratic in s, where each z_i is a quadratic plus some rho_i with |rho_i| <= rests[i].

    Returns a bound on what that leaves out, apart from the sum of moved[1 + i] rho_i, which the
    caller can bound by its direction. `ends` is room for two rows, as long as z has.
    """
    n = len(rests)
    for i in range(n):
        ends[0, i], ends[1, i] = z[i, 0], (measure(table, z[i], w.classes[0]) + rests[i]) * LIFT
    tail, rounding_error = move(found, number, ends[0], ends[1], w)
    error, k = tail + rounding_error * (1.0 + 64.0 / n), n + 1
    for j in range(len(out)):
        out[j] = 0.0
    for i in range(n):  # the terms z_i (a_i + the sum over j >= i of a_ij z_j)
        for j in range(len(out)):
            w.mixed[j] = 0.0
            out[j] += w.moved[1 + i] * z[i, j]
        for other in range(i, n):
            for j in range(1, len(out)):
                w.mixed[j] += w.moved[k] * z[other, j]
            error += abs(w.moved[k]) * (rests[i] * ends[1, other] + rests[other] * ends[1, i])
            k += 1
        measure(table, z[i], w.classes[0])
        measure(table, w.mixed, w.classes[1])
        error += add_product(table, out, every(1.0), z[i], w.mixed, w.classes[0], w.classes[1])
    out[0] = w.moved[0]
    return error * LIFT


@compiled
def negated(q: Any, out: Any) -> None:
    for k in range(len(out)):
        out[k] = -q[k]


@compiled
def finite_or(value: Lanes, otherwise: float) -> Lanes:
    return where(abs(value) < 1e300, value, otherwise)
