"""Taylor models of every node of a tape, on eight sets at a time.

The error argument. A set is given by its inputs: each is a polynomial p in variables s, |s_j| <= 1,
plus a remainder. Every node t gets such a polynomial too, and its true value is p_t(s) + rho_t,
with

    rho_t = (the sum over its sources a of slope_ta rho_a) + eps_t,     |eps_t| <= own[t].

The slopes are floats, and this equation defines eps_t. So `own` must hold all that the node leaves
out: terms of too high an order, the error of a function's fit, products with a remainder, and the
rounding of p_t. By IEEE 754, a sum of up to 250 products, in any order, errs by less than
ROUNDING_ERROR = 2^-44 of their summed sizes, or by less than TINY where they underflow. The tape
says what its longer sums may lose. A bound is itself a sum of terms that are not negative, found in
fewer than 2^22 roundings, so the factor LIFT raises it above its exact value.

The first inputs may share a remainder r that lies in an ellipsoid: (c.r)^2 <= c' shape c for all c.
Then rho_t = along[t].r + (at most crude[t]), which gives `rest[t]` >= |rho_t|. A backward pass
gives the direction in which each eps_t moves the outputs. Both passes multiply slopes in floats,
and err by less than LOOSE times `bulk[t]`, which is the same sum with every term made positive.

A node that may have no value, or that overflows, is marked `undefined` and set to 0. So is each
node that reads it, except a `where` that surely takes its other branch.
"""

import math
from typing import Any, NamedTuple

from roa_cli.trusted.taylor.compiling import allocating, compiled
from roa_cli.trusted.taylor.elementary import fitted
from roa_cli.trusted.taylor.lanes import (
    WIDTH,
    Lanes,
    anywhere,
    every,
    lane,
    larger,
    matrix,
    smaller,
    sqrt,
    vector,
    where,
    with_lane,
)
from roa_cli.trusted.taylor.layouts import (
    CLIP,
    INPUT,
    LINEAR,
    RELU,
    TABLE,
    TIMES,
    WHERE,
    Products,
    Tape,
)

ROUNDING_ERROR, LOOSE, TINY = 2.0**-44, 2.0**-21, 2.0**-500
LIFT = 1 + 2.0**-30
_HUGE = 2.0**300


class Models(NamedTuple):
    """Arrays of lanes, by node. The caller sets each input's `terms` and `own`, and `shape`."""

    terms: Any
    own: Any
    firm: Any  # the part of `own` that is no product with a remainder
    bends: Any  # the size of a function's quadratic coefficient
    rest: Any
    spread: Any  # at least |p_t - its constant term|
    classes: Any  # the same, for each class of terms
    crude: Any
    bulk: Any
    undefined: Any
    along: Any
    shape: Any
    slopes: Any  # by link
    pulls: Any  # by node and output, from the backward pass


@allocating
def models_for(tape: Tape, table: Products, outputs: int, shared: int) -> Models:
    """`shared` inputs have a remainder in the ellipsoid, and `outputs` get a backward pass."""
    count = len(tape.ops)
    found = Models(
        matrix(count, len(table.classes)),
        vector(count),
        vector(count),
        vector(count),
        vector(count),
        vector(count),
        matrix(count, int(table.classes[-1]) + 1),
        vector(count),
        vector(count),
        vector(count),
        matrix(count, shared),
        matrix(shared, shared),
        vector(len(tape.sources)),
        matrix(count, outputs),
    )
    for k in range(len(tape.sources)):
        found.slopes[k] = tape.weights[k]
    return found


@compiled
def measure(table: Products, terms: Any, classes: Any) -> Lanes:
    """Fills in the summed size of each class of terms, and returns that of all that vary."""
    for c in range(len(classes)):
        classes[c] = 0.0
    for k in range(1, len(terms)):
        classes[table.classes[k]] += abs(terms[k])
    total = every(0.0)
    for c in range(1, len(classes)):
        total += classes[c]
    return total * LIFT


@compiled
def add_product(
    table: Products, out: Any, factor: Lanes, a: Any, b: Any, of_a: Any, of_b: Any
) -> Lanes:
    """Adds factor (a - a[0]) (b - b[0]). Returns a bound on what that product drops."""
    for k in range(len(out)):
        total = every(0.0)
        for j in range(table.runs[k], table.runs[k + 1]):
            total += table.weights[j] * a[table.left[j]] * b[table.right[j]]
        out[k] += factor * total
    lost = every(0.0)
    for j in range(len(table.dropped)):
        lost += table.dropped_weights[j] * of_a[table.dropped[j, 0]] * of_b[table.dropped[j, 1]]
    return lost


@compiled
def width_along(shape: Any, direction: Any) -> Lanes:
    total = every(0.0)
    for i in range(len(direction)):
        row = every(0.0)
        for j in range(len(direction)):
            row += shape[i, j] * direction[j]
        total += row * direction[i]
    return sqrt(larger(total, 0.0))


@compiled
def evaluate(tape: Tape, table: Products, m: Models) -> None:
    count, shared = m.terms.shape[1], len(m.shape)
    radius = every(0.0)
    for i in range(shared):
        radius = larger(radius, sqrt(m.shape[i, i]))
    for t in range(len(tape.ops)):
        op, first, last, out = tape.ops[t], tape.starts[t], tape.starts[t + 1], m.terms[t]
        undefined, crude, bulk = every(0.0), every(0.0), every(0.0)
        if op == INPUT:
            own, bulk = m.own[t], radius if t < shared else bulk
        elif op == LINEAR:
            own = every(tape.offset_radii[t])
            for k in range(count):
                total = every(0.0)
                for j in range(first, last):
                    total += tape.weights[j] * m.terms[tape.sources[j], k]
                out[k] = total
            out[0] += tape.offsets[t]
            for j in range(first, last):
                own += tape.radii[j] * size(m, tape.sources[j])
        elif op == TIMES:
            m.firm[t] = _times(table, m, out, first, tape.sources[first], tape.sources[first + 1])
            own = m.firm[t] + _crossed(tape, m, t)
        elif op == WHERE:
            own, undefined = _where(tape, m, out, first)
        else:
            m.firm[t] = _function(tape, table, m, t)
            own = m.firm[t] + _crossed(tape, m, t)
        for j in range(first, last):
            source = tape.sources[j]
            crude += abs(m.slopes[j]) * m.crude[source]
            bulk += abs(m.slopes[j]) * m.bulk[source]
            undefined += m.undefined[source] * (op != WHERE) * 1.0
        for i in range(shared):
            total = every(1.0 * (i == t))
            for j in range(first, last):
                total += m.slopes[j] * m.along[tape.sources[j], i]
            m.along[t, i] = total
        if op != INPUT:
            m.own[t] = own * LIFT + TINY
        m.crude[t], m.bulk[t] = (crude + m.own[t]) * LIFT, (bulk + m.own[t]) * LIFT
        m.spread[t] = measure(table, out, m.classes[t])
        m.undefined[t] = (undefined + 1.0 - (abs(out[0]) + m.spread[t] + m.bulk[t] < _HUGE)) > 0.0
        if anywhere(m.undefined[t]):
            _clear(tape, m, t)
        m.rest[t] = m.crude[t] + LOOSE * m.bulk[t]
        if shared:
            m.rest[t] += width_along(m.shape, m.along[t]) * LIFT


@compiled
def _crossed(tape: Tape, m: Models, t: int) -> Lanes:
    """The products with a remainder, in a product or a function."""
    a, b = tape.sources[tape.starts[t]], tape.sources[tape.starts[t + 1] - 1]
    found = m.spread[a] * m.rest[b] + (m.spread[b] + m.rest[b]) * m.rest[a]
    return found if tape.ops[t] == TIMES else m.bends[t] * found


@compiled
def narrow(tape: Tape, m: Models, shape: Any) -> None:
    """Lower the bounds of evaluated models, given that r also lies in this ellipsoid.

    The polynomials and the slopes stay as they are, and so does each eps_t. Only its products with
    a remainder are bounded again, from the sources' new bounds.
    """
    for t in range(len(tape.ops)):
        if tape.ops[t] == TIMES or tape.ops[t] > WHERE:
            own = (m.firm[t] + _crossed(tape, m, t)) * LIFT + TINY  # NaN, if the node has no value
            m.own[t] = where(own < m.own[t], own, m.own[t])
        crude = m.own[t]
        for j in range(tape.starts[t], tape.starts[t + 1]):
            crude += abs(m.slopes[j]) * m.crude[tape.sources[j]]
        m.crude[t] = smaller(m.crude[t], crude * LIFT)
        rest = m.crude[t] + LOOSE * m.bulk[t] + width_along(shape, m.along[t]) * LIFT
        m.rest[t] = where(rest < m.rest[t], rest, m.rest[t])


@compiled
def size(m: Models, t: int) -> Lanes:
    """At least the node's absolute value."""
    return abs(m.terms[t, 0]) + m.spread[t] + m.rest[t]


@compiled
def _times(table: Products, m: Models, out: Any, link: int, a: int, b: int) -> Lanes:
    a0, b0 = m.terms[a, 0], m.terms[b, 0]
    m.slopes[link], m.slopes[link + 1] = b0, a0
    for k in range(len(out)):
        out[k] = b0 * m.terms[a, k] + a0 * m.terms[b, k]
    out[0] = a0 * b0
    lost = add_product(table, out, every(1.0), m.terms[a], m.terms[b], m.classes[a], m.classes[b])
    return lost + ROUNDING_ERROR * size(m, a) * size(m, b)


@compiled
def _function(tape: Tape, table: Products, m: Models, t: int) -> Lanes:
    op, link, out = tape.ops[t], tape.starts[t], m.terms[t]
    a = tape.sources[link]
    c, r = m.terms[a, 0], (m.spread[a] + m.rest[a]) * LIFT
    if op == TABLE:
        k0, k1, k2, own = every(0.0), every(0.0), every(0.0), every(0.0)
        for k in range(WIDTH):
            line = line_through(
                tape.knots, tape.spans[t, 0], tape.spans[t, 1], lane(c, k), lane(r, k)
            )
            k0, k1 = with_lane(k0, line[0], k), with_lane(k1, line[1], k)
            own = with_lane(own, line[2], k)
    else:
        k0, k1, k2, own = fitted(op, c, r)
    m.slopes[link], m.bends[t] = k1, every(0.0)
    for k in range(len(out)):
        out[k] = k1 * m.terms[a, k]
    out[0] = k0
    if op != RELU and op != CLIP and op != TABLE:
        lost = add_product(table, out, k2, m.terms[a], m.terms[a], m.classes[a], m.classes[a])
        own, m.bends[t] = own + abs(k2) * lost, abs(k2)
    return own + ROUNDING_ERROR * (abs(k0) + (abs(k1) + abs(k2) * r) * r)


@compiled
def line_through(
    knots: Any, first: int, last: int, c: float, r: float
) -> tuple[float, float, float]:
    """A value at c, a slope and an error, for a table within r of c.

    The table less a line is straight between knots, so it is extreme at a knot or an end. Moving
    the knots to the nearest floats moved it by less than the third row of `knots` says.
    """
    r += ROUNDING_ERROR * (abs(c) + r)
    below, start = _interpolated(knots, first, last, c - r)
    above, end = _interpolated(knots, first, last, c + r)
    slope = (above - below) / (2 * r)
    least, most = (
        min(below + slope * r, above - slope * r),
        max(below + slope * r, above - slope * r),
    )
    for k in range(start, end):
        gap = knots[1, k] - slope * (knots[0, k] - c)
        least, most = min(least, gap), max(most, gap)
    error = (most - least) / 2 + knots[2, first] + 4 * ROUNDING_ERROR * abs(slope) * (abs(c) + r)
    return (least + most) / 2, slope, error if math.isfinite(c + r) else math.nan


@compiled
def _interpolated(knots: Any, first: int, last: int, x: float) -> tuple[float, int]:
    """The table's value, and its first knot beyond x."""
    if not knots[0, first] <= x < knots[0, last]:
        return (knots[1, first], first) if x < knots[0, first] else (knots[1, last], last + 1)
    while last - first > 1:
        middle = (first + last) // 2
        first, last = (middle, last) if knots[0, middle] <= x else (first, middle)
    share = (x - knots[0, first]) / (knots[0, last] - knots[0, first])
    return knots[1, first] + share * (knots[1, last] - knots[1, first]), last


@compiled
def _where(tape: Tape, m: Models, out: Any, link: int) -> tuple[Lanes, Lanes]:
    """Across a jump it is the mean of its branches, to within half of their difference."""
    s, p, q = tape.sources[link], tape.sources[link + 1], tape.sources[link + 2]
    reach = (m.spread[s] + m.rest[s]) * LIFT
    share = where(m.terms[s, 0] > reach, 1.0, where(m.terms[s, 0] < -reach, 0.0, 0.5))
    m.slopes[link], m.slopes[link + 1], m.slopes[link + 2] = every(0.0), share, 1.0 - share
    apart = m.rest[p] + m.rest[q]
    for k in range(len(out)):
        out[k] = share * m.terms[p, k] + (1.0 - share) * m.terms[q, k]
        apart += abs(m.terms[p, k] - m.terms[q, k])
    own = 2.0 * share * (1.0 - share) * (apart + 2.0 * ROUNDING_ERROR * (size(m, p) + size(m, q)))
    return own, m.undefined[s] + share * m.undefined[p] + (1.0 - share) * m.undefined[q]


@compiled
def _clear(tape: Tape, m: Models, t: int) -> None:
    undefined = m.undefined[t]
    for row in (m.terms[t], m.classes[t], m.along[t]):
        for k in range(len(row)):
            row[k] = where(undefined, 0.0, row[k])
    for each in (m.own, m.crude, m.bulk, m.spread):
        each[t] = where(undefined, 0.0, each[t])
    for j in range(tape.starts[t], tape.starts[t + 1] * (tape.ops[t] != LINEAR)):
        m.slopes[j] = where(undefined, 0.0, m.slopes[j])


@compiled
def pull_back(tape: Tape, m: Models) -> None:
    """Then each of the first outputs has rho = the sum over t of pulls[t] eps_t, plus along.r."""
    outputs = m.pulls.shape[1]
    for t in range(len(tape.ops)):
        for i in range(outputs):
            m.pulls[t, i] = 1.0 * (tape.outputs[i] == t)
    for t in range(len(tape.ops) - 1, -1, -1):
        for j in range(tape.starts[t], tape.starts[t + 1]):
            for i in range(outputs):
                m.pulls[tape.sources[j], i] += m.slopes[j] * m.pulls[t, i]


@compiled
def split_score(tape: Tape, m: Models, t: int, error: Lanes, scores: Any) -> None:
    """Shares a node's error among the variables that its sources change with. It is only advice."""
    for j in range(tape.starts[t], tape.starts[t + 1]):
        a = tape.sources[j]
        share = error / (m.spread[a] + m.rest[a] + TINY) / (tape.starts[t + 1] - tape.starts[t])
        for i in range(len(scores)):
            scores[i] += share * abs(m.terms[a, 1 + i])
