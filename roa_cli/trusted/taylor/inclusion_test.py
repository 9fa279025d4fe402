"""Whether a set x = P(s) + r lies within what is already proved."""

from typing import Any, NamedTuple

import numpy as np

from roa_cli.trusted.arithmetic.polynomial import Array
from roa_cli.trusted.taylor import quadratic_bounds
from roa_cli.trusted.taylor.compiling import allocating, compiled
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
from roa_cli.trusted.taylor.layouts import Polynomials, Products
from roa_cli.trusted.taylor.quadratic_bounds import Scratch
from roa_cli.trusted.taylor.remainders import (
    add,
    add_segment,
    assign,
    close_segments,
    is_within,
    mapped,
    trace,
    widen,
)
from roa_cli.trusted.taylor.taylor_models import LIFT, LOOSE, ROUNDING_ERROR, TINY, width_along

_MOST_VISITS, _DEEPEST = 600, 400


class TargetSet(NamedTuple):
    """Sets that polynomials describe, and a tree of boxes on the cube |y_i| <= 1."""

    found: Polynomials
    sets: Array  # where each set's slacks start
    to_cube: Array  # y = to_cube (z, 1), to within its last bit
    wide: int
    axes: Array  # of each node: below 0 for a leaf, and from `wide` on for a constant
    children: Array
    layers: Array  # the highest of each node's leaves; one that is not proved is above all


class Room(NamedTuple):
    scratch: Scratch
    rests: Any
    ends: Any
    quadratic: Any
    direction: Any
    spread: Any
    directions: Any  # in y: the axes, and then those of the set itself
    ranges: Any  # of the set along each: the middle and the radius
    nodes: Array
    boxes: Array
    spares: Any


@allocating
def room_for(n: int, variables: int, count: int, target: TargetSet) -> Room:
    directions = matrix(2 * n, n)
    for i in range(n):
        directions[i, i] = 1.0
    return Room(
        quadratic_bounds.scratch_for(variables, target.found), vector(n),
        matrix(2, n), vector(count),
        vector(n), matrix(n, n), directions, matrix(2 * n, 2), np.zeros(_DEEPEST, np.int64),
        np.zeros((_DEEPEST, 2, n)), matrix(3 * n, n),
    )  # fmt: skip


@compiled
def value_at(found: Polynomials, number: int, z: Any, powers: Any) -> Lanes:
    """In plain floats."""
    powers[0], total = every(1.0), every(found.coefficients[number, 0])
    for k in range(1, found.counts[found.degrees[number]]):
        powers[k] = powers[found.parents[k, 0]] * z[found.parents[k, 1]]
        total += found.coefficients[number, k] * powers[k]
    return total


@compiled
def has_arrived(
    target: TargetSet,
    table: Products,
    terms: Any,
    shape: Any,
    wanted: Lanes,
    before: Lanes,
    room: Room,
) -> Lanes:
    """Of the tree, only leaves of the layers `before` this one count."""
    n, w, arrived = len(shape), room.scratch, every(0.0)
    for k in range(len(target.sets) - 1):
        hopeful = wanted * (1.0 - arrived)
        for i in range(n):
            room.rests[i], room.direction[i] = sqrt(shape[i, i]) * LIFT, terms[i, 0]
        for number in range(target.sets[k], target.sets[k + 1]):
            if anywhere(hopeful):
                hopeful *= value_at(target.found, number, room.direction, w.sizes) > 0.0
        for number in range(target.sets[k], target.sets[k + 1]):
            if anywhere(hopeful):
                error = quadratic_bounds.composed(
                    target.found, number, table, terms, room.rests, room.quadratic, w, room.ends
                )
                error += width_along(shape, w.moved[1 : n + 1])
                for i in range(n):
                    error += LOOSE * abs(w.moved[1 + i]) * room.rests[i]
                quadratic_bounds.negated(room.quadratic, room.quadratic)
                hopeful *= quadratic_bounds.most(room.quadratic, w) < -error * LIFT
        arrived = larger(arrived, hopeful)
    hopeful = wanted * (1.0 - arrived) * (before > 1.0)
    if anywhere(hopeful):
        _measure(target, terms, shape, room, 0, n)
        for k in range(WIDTH):
            is_held = lane(hopeful, k) > 0 and _is_covered(target, room, k, lane(before, k), 0)
            hopeful = with_lane(hopeful, 1.0 * is_held, k)
    if anywhere(hopeful):
        _choose_directions(target, terms, shape, room)
        _measure(target, terms, shape, room, n, 2 * n)
        for k in range(WIDTH):
            if lane(hopeful, k) > 0 and _is_covered(target, room, k, lane(before, k), 1):
                arrived = with_lane(arrived, 1.0, k)
    return arrived


@compiled
def lies_in_ball(rows: Any, error: Lanes, terms: Any, shape: Any, room: Room) -> Lanes:
    """Whether |y| < 1 throughout the set, for y = rows (inputs, 1). The sizes of the errors in
    `rows`, and ROUNDING_ERROR times those of its entries, add up to at most `error`.

    Each term of y's polynomial is a segment, and their sum lies in an ellipsoid.
    """
    n, inputs, y, sums = len(shape), len(terms), room.direction, room.spread
    inner, linear, spare = room.spares[:n], room.spares[n : 2 * n], room.spares[2 * n :]
    length, size = every(0.0), 1.0 + sqrt(trace(shape))
    for i in range(n):
        for j in range(n):
            sums[i, j], linear[i, j] = every(0.0), rows[i, j]
    for k in range(terms.shape[1]):
        for i in range(n):
            y[i] = rows[i, inputs] * (k == 0)
            for j in range(inputs):
                y[i] += rows[i, j] * terms[j, k]
        for j in range(inputs):
            size += abs(terms[j, k])
        length += add_segment(sums, y, every(1.0))
        if k == 0 and not anywhere(length < 1.0):
            return every(0.0)
    close_segments(sums, length)
    mapped(inner, linear, every(0.0), shape, spare)
    add(inner, every(1.0), sums)
    widen(inner, error * size * LIFT)
    assign(sums, every(0.0), shape, every(1.0))
    return is_within(inner, sums, spare)


@compiled
def _measure(target: TargetSet, terms: Any, shape: Any, room: Room, first: int, last: int) -> None:
    n, c = len(shape), room.direction
    for row in range(first, last):
        middle, radius, size = every(0.0), every(0.0), every(0.0)
        for j in range(n + 1):
            weight, bound = every(0.0), every(0.0)
            for i in range(n):
                term = room.directions[row, i] * target.to_cube[i, j]
                weight, bound = weight + term, bound + abs(term)
            if j == n:
                middle, size = weight, size + bound
            else:
                c[j] = weight
                radius += LOOSE * bound * sqrt(shape[j, j])
                for k in range(terms.shape[1]):
                    size += bound * abs(terms[j, k])
        for k in range(terms.shape[1]):
            total = every(0.0)
            for j in range(n):
                total += c[j] * terms[j, k]
            middle, radius = middle + total * (k == 0), radius + abs(total) * (k > 0)
        room.ranges[row, 0] = middle
        room.ranges[row, 1] = (radius + width_along(shape, c) + ROUNDING_ERROR * size) * LIFT


@compiled
def _choose_directions(target: TargetSet, terms: Any, shape: Any, room: Room) -> None:
    """Across the set where it is thin. Any directions would be sound."""
    n, spread, q = len(shape), room.spread, room.directions
    for i in range(n):
        for j in range(n):
            spread[i, j] = 1e-6 * (i == j) * room.ranges[i, 1] * room.ranges[i, 1]
    for k in range(1, min(n + 1, terms.shape[1])):
        for i in range(n):
            room.direction[i] = 0.0
            for j in range(n):
                room.direction[i] += target.to_cube[i, j] * terms[j, k]
        for i in range(n):
            for j in range(n):
                spread[i, j] += room.direction[i] * room.direction[j]
    for row in range(n, 2 * n):  # the longest column that is left, made square to those before
        best = every(-1.0)
        for j in range(n):
            for i in range(n):
                q[row, i] = where(spread[j, j] > best, spread[i, j], q[row, i])
            best = larger(best, spread[j, j])
        length, middle = every(TINY), every(0.0)
        for i in range(n):
            length += q[row, i] * q[row, i]
        for i in range(n):
            q[row, i] /= sqrt(length)
        for i in range(n):
            room.direction[i] = 0.0
            for j in range(n):
                room.direction[i] += spread[i, j] * q[row, j]
            middle += room.direction[i] * q[row, i]
        for i in range(n):
            for j in range(n):
                moved = q[row, i] * (middle * q[row, j] - room.direction[j])
                spread[i, j] += moved - room.direction[i] * q[row, j]


@compiled
def _is_covered(target: TargetSet, room: Room, k: int, before: float, whole: int) -> bool:
    """Whether lane k's set lies in the cube, and each box that is not proved misses it along some
    direction. Unless `whole`, this asks only about the set's centre.
    """
    n, boxes, top = room.boxes.shape[2], room.boxes, 0
    for i in range(n):
        if not abs(lane(room.ranges[i, 0], k)) + lane(room.ranges[i, 1], k) < 1 - ROUNDING_ERROR:
            return False
        room.nodes[0], boxes[0, 0, i], boxes[0, 1, i] = 0, 0.0, 1.0
    for _ in range(_MOST_VISITS):
        if top < 0:
            return True
        node = room.nodes[top]
        is_clear = target.layers[node] < before
        for row in range(n, n + n * whole * (not is_clear)):
            gap, reach = -lane(room.ranges[row, 0], k), lane(room.ranges[row, 1], k)
            for i in range(n):
                gap += lane(room.directions[row, i], k) * boxes[top, 0, i]
                reach += abs(lane(room.directions[row, i], k)) * (boxes[top, 1, i] + ROUNDING_ERROR)
            is_clear |= abs(gap) > reach * LIFT
        if is_clear:
            top -= 1
            continue
        axis = target.axes[node]
        if axis < 0 or axis >= target.wide or top + 1 == len(room.nodes):
            return False
        middle, radius = (
            lane(room.ranges[axis, 0], k),
            whole * (lane(room.ranges[axis, 1], k) + ROUNDING_ERROR),
        )
        cut, half = boxes[top, 0, axis], boxes[top, 1, axis] / 2
        below, above = middle - radius <= cut, middle + radius >= cut
        for i in range(n * (below and above)):
            boxes[top + 1, 0, i], boxes[top + 1, 1, i] = boxes[top, 0, i], boxes[top, 1, i]
        for side in range(1 - below, 1 + above):
            room.nodes[top] = target.children[node] + side
            boxes[top, 0, axis], boxes[top, 1, axis] = cut + (2 * side - 1) * half, half
            top += 1
        top -= 1
    return False
