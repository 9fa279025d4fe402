"""The test of one box for a sublevel set. `trusted/rules/pieces/sublevel.py` has the argument.

Polynomial 0 is level - u. The others are the slacks of the sets that are already proved, set by
set.
"""

from typing import Any, NamedTuple

import numpy as np

from roa_cli.trusted.arithmetic.polynomial import Array
from roa_cli.trusted.taylor import quadratic_bounds
from roa_cli.trusted.taylor.compiling import allocating, compiled, entry
from roa_cli.trusted.taylor.lanes import (
    WIDTH,
    Lanes,
    anywhere,
    every,
    lane,
    larger,
    matrix,
    sqrt,
    vector,
    where,
    with_lane,
)
from roa_cli.trusted.taylor.layouts import LINEAR, Polynomials, Products, Tape
from roa_cli.trusted.taylor.quadratic_bounds import (
    Scratch,
    is_negative,
    most,
    negated,
    on_box,
    plainly_most,
)
from roa_cli.trusted.taylor.taylor_models import (
    LIFT,
    LOOSE,
    ROUNDING_ERROR,
    TINY,
    Models,
    add_product,
    evaluate,
    measure,
    models_for,
    pull_back,
    size,
    split_score,
)


class Layout(NamedTuple):
    """The tape's outputs, in order. After these come formulas that need only have a value."""

    states: int  # the velocity in z; or, for a map, the next z
    walls: int  # which are positive on the set; and then the rate of each, or its next value
    limits: int  # a box on which one of these is negative needs no proof
    curved: int  # which must be positive
    discrete: bool


class _Box(NamedTuple):
    centre: Any
    radii: Any
    slack: Any  # level - u
    rate: Any  # of u, up to order 3
    slopes: Any  # of u, by state
    classes: Any
    other: Any
    turned: Any
    peak: Any
    image: Any
    ends: Any
    scores: Any


@allocating
def _box_for(n: int, m: int, count: int, wide: int) -> _Box:
    return _Box(
        vector(m), vector(m), vector(count), vector(wide), matrix(n, wide), vector(4),
        vector(count), vector(count), vector(m), matrix(n, count), matrix(3, n), vector(m),
    )  # fmt: skip


@entry
def judge(
    tape: Tape,
    table: Products,
    cubic: Products,
    found: Polynomials,
    sets: Array,
    layout: Layout,
    centres: Array,
    radii: Array,
) -> Array:
    """For each box: whether it passes, a bound on level - u there, and the axis to halve."""
    (m, count), n = centres.shape, layout.states
    models, w = models_for(tape, table, n, 0), quadratic_bounds.scratch_for(m, found)
    box, answers = _box_for(n, m, len(table.classes), len(cubic.classes)), np.zeros((3, count))
    for start in range(0, count, WIDTH):
        for i in range(m):
            for k in range(WIDTH):
                column = min(start + k, count - 1)
                box.centre[i] = with_lane(box.centre[i], centres[i, column], k)
                box.radii[i] = with_lane(box.radii[i], radii[i, column], k)
        passed, depth = _judged(tape, table, cubic, found, sets, layout, models, box, w)
        best, axis = every(-1.0), every(0.0)  # wide axes are favoured, so that none is starved
        for i in range(m):
            score = (quadratic_bounds.finite_or(box.scores[i], 0.0) + TINY) * sqrt(
                sqrt(box.radii[i])
            )
            best, axis = larger(best, score), where(score > best, i, axis)
        for k in range(min(WIDTH, count - start)):
            answers[0, start + k], answers[1, start + k] = lane(passed, k), lane(depth, k)
            answers[2, start + k] = lane(axis, k)
    return answers


@compiled
def _judged(
    tape: Tape,
    table: Products,
    cubic: Products,
    found: Polynomials,
    sets: Array,
    layout: Layout,
    models: Models,
    box: _Box,
    w: Scratch,
) -> tuple[Lanes, Lanes]:
    n, m, outputs = layout.states, len(box.centre), tape.outputs
    tail, rounding_error = on_box(found, 0, box.centre, box.radii, box.slack, w)
    radius, nearest = (tail + rounding_error) * LIFT, every(0.0)
    depth = most(box.slack, w) + radius
    for i in range(n):
        gap = larger(abs(box.centre[i]) - box.radii[i], 0.0)
        nearest += gap * gap
    outside = larger(depth < 0.0, nearest > LIFT)
    if not anywhere(1.0 - outside):
        return outside, depth

    for i in range(m):
        models.terms[i, 0], models.terms[i, 1 + i], box.scores[i] = (
            box.centre[i],
            box.radii[i],
            every(0.0),
        )
    evaluate(tape, table, models)
    first_limit = n + 2 * layout.walls
    for k in range(n, first_limit + layout.limits):
        if k < n + layout.walls or k >= first_limit:
            t = outputs[k]
            beyond = plainly_most(models.terms[t], m) < -models.rest[t]
            outside = larger(outside, beyond * (1.0 - models.undefined[t]))
    if not anywhere(1.0 - outside):
        return outside, depth

    _score_slack(table, found, box, w)
    pull_back(tape, models)
    if layout.discrete:
        error = radius + _change(tape, table, found, models, box, w)
    else:
        error = _rate(tape, cubic, found, models, box, w, rounding_error)
    error *= LIFT
    wanted = 1.0 - outside
    falls = wanted * is_negative(box.rate, error, wanted, box.slack, radius, w)
    safe = wanted * _is_safe(tape, layout, models, box, w, wanted, falls, radius)
    passed = larger(outside, falls * safe)
    if anywhere(1.0 - passed):
        excess = most(box.rate, w) + error
        for i in range(m):
            box.peak[i] = w.peak[i]
        for k in range(len(sets) - 1):
            arrived = _arrives(
                found, sets[k], sets[k + 1], box, w, 1.0 - passed, safe, error, excess
            )
            passed = larger(passed, arrived)
    return passed, depth


@compiled
def _rate(
    tape: Tape,
    cubic: Products,
    found: Polynomials,
    models: Models,
    box: _Box,
    w: Scratch,
    rounding_error: Lanes,
) -> Lanes:
    """Fills in u' = the sum of u_i f_i, and returns a bound on all but its quadratic.

    It needs the coefficients that `on_box` has just left. The terms of order 3 are summed before
    they are bounded, as most of them cancel.
    """
    n, m, rate, degree = len(box.slopes), len(box.centre), box.rate, found.degrees[0]
    error = every(0.0)
    for k in range(len(rate)):
        rate[k] = 0.0
    for i in range(n):
        u, t, inverse = box.slopes[i], tape.outputs[i], -1.0 / box.radii[i]
        for k in range(len(rate)):
            place = found.places[k, 1 + i]
            u[k] = 0.0
            if 0 <= place < found.counts[degree]:
                u[k] = w.moved[place] * w.scales[place] * (found.powers[place, i] * inverse)
        tail = 2.0 * degree * rounding_error
        for k in range(found.counts[min(4, degree)], found.counts[degree]):
            tail += found.powers[k, i] * abs(w.moved[k]) * w.scales[k]
        f, spread = models.terms[t], measure(cubic, u, box.classes)
        for k in range(len(rate)):
            rate[k] += u[k] * f[0]
        for k in range(1, len(f)):
            rate[k] += u[0] * f[k]
        lost = add_product(cubic, rate, every(1.0), u, f, box.classes, models.classes[t])
        lost += (tail * abs(inverse) + ROUNDING_ERROR * (abs(u[0]) + spread)) * size(models, t)
        lost += (box.classes[2] + box.classes[3]) * models.rest[t]
        error += lost + LOOSE * (abs(u[0]) + spread) * models.bulk[t]
        for j in range(m):
            box.scores[j] += 4.0 * lost * abs(u[1 + j]) / (box.classes[1] + TINY)
    for t in range(m, len(tape.ops)):  # each node's error, along the affine part of u's gradient
        weight = every(0.0)
        for k in range(m + 1):
            along = every(0.0)
            for i in range(n):
                along += models.pulls[t, i] * box.slopes[i, k]
            weight += abs(along)
        error += weight * models.own[t]
        if tape.ops[t] != LINEAR:
            split_score(tape, models, t, 3.0 * weight * models.own[t], box.scores)
    for k in range(m + 1, len(rate)):
        error += abs(rate[k]) * (k >= len(box.slack))
        for j in range(m):
            box.scores[j] += abs(rate[k]) * (
                cubic.powers[k, j] * (1.0 if k >= len(box.slack) else 0.15)
            )
    return error


@compiled
def _change(
    tape: Tape, table: Products, found: Polynomials, models: Models, box: _Box, w: Scratch
) -> Lanes:
    """The same for a map: u at the next state less u here, apart from the error of the latter."""
    n, m = len(box.slopes), len(box.centre)
    for i in range(n):
        box.ends[2, i] = models.rest[tape.outputs[i]]
        for k in range(len(box.slack)):
            box.image[i, k] = models.terms[tape.outputs[i], k]
    error = quadratic_bounds.composed(
        found, 0, table, box.image, box.ends[2], box.other, w, box.ends
    )
    for i in range(n):
        t = tape.outputs[i]
        for j in range(m):
            box.scores[j] += 3.0 / n * error * abs(box.image[i, 1 + j]) / (models.spread[t] + TINY)
    for i in range(n):
        error += LOOSE * abs(w.moved[1 + i]) * models.bulk[tape.outputs[i]]
    for t in range(m, len(tape.ops)):
        along = every(0.0)
        for i in range(n):
            along += models.pulls[t, i] * w.moved[1 + i]
        error += abs(along) * models.own[t]
        if tape.ops[t] != LINEAR:
            split_score(tape, models, t, 3.0 * abs(along) * models.own[t], box.scores)
    for k in range(len(box.slack)):
        box.rate[k] = box.slack[k] - box.other[k]
        error += ROUNDING_ERROR * abs(box.rate[k])
        for j in range(m * (k > m)):
            box.scores[j] += 0.15 * abs(box.rate[k]) * table.powers[k, j]
    return error


@compiled
def _score_slack(table: Products, found: Polynomials, box: _Box, w: Scratch) -> None:
    """Keeps, in `peak`, how much of the doubt in u each axis causes."""
    for j in range(len(box.peak)):
        box.peak[j] = 0.1 * abs(box.slack[1 + j])
    for k in range(len(box.slopes) + 1, found.counts[found.degrees[0]]):
        term = abs(w.moved[k]) * w.scales[k]
        for j in range(len(box.slopes)):
            box.peak[j] += term * found.powers[k, j]


@compiled
def _is_safe(
    tape: Tape,
    layout: Layout,
    models: Models,
    box: _Box,
    w: Scratch,
    wanted: Lanes,
    falls: Lanes,
    radius: Lanes,
) -> Lanes:
    """Whether every formula has a value, the curved constraints hold, and no wall is crossed."""
    n, m, outputs, defined = layout.states, len(box.centre), tape.outputs, every(1.0)
    total, of_slack = every(TINY), every(TINY)
    for j in range(m):
        total, of_slack = total + box.scores[j], of_slack + box.peak[j]
    near_the_boundary = box.slack[0] < of_slack
    for j in range(m):  # as shares, since what follows has other units
        box.scores[j] = where(falls, 0.0, box.scores[j] / total)
        box.scores[j] += where(near_the_boundary, 0.5, 0.05) * box.peak[j] / of_slack
    for t in outputs:
        defined *= 1.0 - models.undefined[t]
    if anywhere(wanted > defined):
        for t in range(m, len(tape.ops)):
            split_score(tape, models, t, 9.0 * models.undefined[t] * (1.0 - defined), box.scores)
    safe, first_curved = defined, n + 2 * layout.walls + layout.limits
    for k in range(layout.walls + layout.curved):
        is_wall = k < layout.walls
        t = outputs[n + k if is_wall else first_curved + k - layout.walls]
        kept = every(0.0)
        for choice in range(int(is_wall and layout.discrete), 1 + is_wall):
            node = outputs[n + layout.walls + k] if choice else t
            negated(models.terms[node], box.other)
            asked = wanted * (1.0 - kept)
            kept = larger(
                kept, is_negative(box.other, models.rest[node], asked, box.slack, radius, w)
            )
        safe *= kept
        for choice in range(1 + is_wall):
            node = outputs[n + layout.walls + k] if choice else t
            share = 0.25 * (1.0 - kept) / (models.spread[node] + TINY)
            for j in range(m):
                box.scores[j] += share * abs(models.terms[node, 1 + j])
    return safe


@compiled
def _arrives(
    found: Polynomials,
    first: int,
    last: int,
    box: _Box,
    w: Scratch,
    wanted: Lanes,
    safe: Lanes,
    error: Lanes,
    excess: Lanes,
) -> Lanes:
    """Whether each slack of a proved set is positive on the box, or u falls wherever it is not."""
    for number in range(first, last):
        tail, rounding_error = on_box(found, number, box.centre, box.radii, box.other, w)
        radius = (tail + rounding_error) * LIFT
        negated(box.other, box.turned)
        holds = plainly_most(box.turned, len(box.peak)) < -radius
        there = quadratic_bounds.at_peak(box.other, box.peak) - radius
        hopeful = wanted * (1.0 - holds) * (there > 0.0)
        if anywhere(hopeful):
            holds = larger(holds, hopeful * (most(box.turned, w) < -radius))
            for factor in (1.2, 3.0):
                weight = where(hopeful, larger(factor * excess / there, 0.0), 0.0)
                bound = quadratic_bounds.most_unless(box.rate, box.turned, radius, weight, w)
                holds = larger(holds, hopeful * safe * (bound < -error))
        wanted *= holds
        if not anywhere(wanted):
            break
    return wanted
