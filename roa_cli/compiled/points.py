"""Tapes and polynomials at plain points, for simulation and for fitting. No proof rests on it."""

import math
from typing import Any

import numpy as np

from roa_cli.trusted.arithmetic.polynomial import Array
from roa_cli.trusted.taylor.compiling import compiled, entry
from roa_cli.trusted.taylor.elementary import value
from roa_cli.trusted.taylor.flowpipe import IntegrationOptions
from roa_cli.trusted.taylor.inclusion_test import TargetSet, value_at
from roa_cli.trusted.taylor.lanes import (
    WIDTH,
    anywhere,
    every,
    floor,
    lane,
    matrix,
    smaller,
    sqrt,
    vector,
    where,
    with_lane,
)
from roa_cli.trusted.taylor.layouts import FLOOR, LINEAR, TABLE, TIMES, WHERE, Tape
from roa_cli.trusted.taylor.taylor_models import line_through

# Three stages, and then the weights of the error.
_STAGES = np.array(
    [[1 / 2, 0, 0, 0], [0, 3 / 4, 0, 0], [2 / 9, 1 / 3, 4 / 9, 0], [-5 / 72, 1 / 12, 1 / 9, -1 / 8]]
)
_TOLERANCE, _RUN_AWAY = 1e-4, 1e9
_LEG_END = 1 - 1e-9


@compiled
def _load(points: Array, start: int, x: Any) -> None:
    for i in range(len(points)):
        for k in range(WIDTH):
            x[i] = with_lane(x[i], points[i, min(start + k, points.shape[1] - 1)], k)


@compiled
def evaluate_at(tape: Tape, inputs: int, x: Any) -> None:
    for t in range(inputs, len(tape.ops)):
        op, first, last = tape.ops[t], tape.starts[t], tape.starts[t + 1]
        if op == LINEAR:
            total = every(tape.offsets[t])
            for j in range(first, last):
                total += tape.weights[j] * x[tape.sources[j]]
            x[t] = total
            continue
        a, b = x[tape.sources[first]], x[tape.sources[last - 1]]
        if op == TIMES:
            x[t] = a * b
        elif op == WHERE:
            p = x[tape.sources[first + 1]]
            x[t] = where(a > 0.0, p, where(a < 0.0, b, 0.5 * (p + b) + a))
        elif op == FLOOR:
            x[t] = floor(a)
        elif op == TABLE:
            for k in range(WIDTH):
                span, c = tape.spans[t], lane(a, k)
                y = line_through(tape.knots, span[0], span[1], c, 1e-300)[0]
                x[t] = with_lane(x[t], y if math.isfinite(c) else math.nan, k)
        else:
            x[t] = value(op, a)


@entry
def outputs_at(tape: Tape, points: Array) -> Array:
    """(outputs, points), for (inputs, points). On a jump it takes the mean of the branches."""
    inputs, count = points.shape
    x, found = vector(len(tape.ops)), np.empty((len(tape.outputs), count))
    for start in range(0, count, WIDTH):
        _load(points, start, x)
        evaluate_at(tape, inputs, x)
        for i in range(len(tape.outputs)):
            for k in range(min(WIDTH, count - start)):
                found[i, start + k] = lane(x[tape.outputs[i]], k)
    return found


@entry
def monomials_at(parents: Array, z: Array, v: Array) -> tuple[Array, Array]:
    """(points, monomials): their values at z, and their rates along v. Both are (states,
    points).
    """
    values, rates = np.empty((z.shape[1], len(parents))), np.empty((z.shape[1], len(parents)))
    for p in range(z.shape[1]):
        values[p, 0], rates[p, 0] = 1.0, 0.0
        for k in range(1, len(parents)):
            parent, i = parents[k, 0], parents[k, 1]
            values[p, k] = values[p, parent] * z[i, p]
            rates[p, k] = rates[p, parent] * z[i, p] + values[p, parent] * v[i, p]
    return values, rates


@entry
def polynomial_at(parents: Array, coefficients: Array, z: Array, v: Array) -> Array:
    """(2, points): a polynomial's values at z, and its rates along v."""
    (n, count), found = z.shape, np.empty((2, z.shape[1]))
    x, along, values, rates = vector(n), vector(n), vector(len(parents)), vector(len(parents))
    values[0] = 1.0
    for start in range(0, count, WIDTH):
        _load(z, start, x)
        _load(v, start, along)
        total, rate = every(coefficients[0]), every(0.0)
        for k in range(1, len(parents)):
            parent, i = parents[k, 0], parents[k, 1]
            values[k] = values[parent] * x[i]
            rates[k] = rates[parent] * x[i] + values[parent] * along[i]
            total, rate = total + coefficients[k] * values[k], rate + coefficients[k] * rates[k]
        for k in range(min(WIDTH, count - start)):
            found[0, start + k], found[1, start + k] = lane(total, k), lane(rate, k)
    return found


@entry
def crossings(
    parents: Array, degrees: Array, coefficients: Array, rays: Array, most: float
) -> Array:
    """The first multiple of each ray, up to `most`, at which a polynomial reaches 1."""
    (n, count), found = rays.shape, np.empty(rays.shape[1])
    x, values, by_degree = vector(n), vector(len(parents)), vector(degrees[-1] + 1)
    values[0] = 1.0
    for start in range(0, count, WIDTH):
        _load(rays, start, x)
        for k in range(len(by_degree)):
            by_degree[k] = coefficients[0] * (k == 0)
        for k in range(1, len(parents)):
            values[k] = values[parents[k, 0]] * x[parents[k, 1]]
            by_degree[degrees[k]] += coefficients[k] * values[k]
        near, step, going, halvings = every(0.0), every(most / 96), every(1.0), 0
        while halvings < 12:
            total = every(0.0)
            for k in range(len(by_degree) - 1, -1, -1):
                total = total * (near + step) + by_degree[k]
            inside = (total < 1.0) * (near + step <= most)
            going *= inside
            near += step * (inside if halvings else going)
            if not anywhere(going):
                step, halvings = step / 2.0, halvings + 1
        for k in range(min(WIDTH, count - start)):
            found[start + k] = lane(near, k)
    return found


@compiled
def _control(control: Tape, n: int, inputs: int, x: Any, room: Any, is_due: Any) -> None:
    for i in range(inputs):
        room[i] = x[i]
    evaluate_at(control, inputs, room)
    for i in range(n):
        x[i] = where(is_due, room[control.outputs[i]], x[i])


@entry
def after_periods(
    tape: Tape, control: Tape, n: int, legs: int, substeps: int, periods: int, points: Array
) -> Array:
    """A sampled loop's n states after some periods, by the classical Runge-Kutta method; and then
    a row that is 0 for each point that has broken a constraint on the way.
    """
    (inputs, count), h = points.shape, 1.0 / substeps
    x, sampled, z, total = vector(len(tape.ops)), vector(len(control.ops)), vector(n), vector(n)
    found = np.empty((n + 1, count))
    for start in range(0, count, WIDTH):
        _load(points, start, x)
        safe = every(1.0)
        for turn in range(periods * legs * substeps):
            if turn % (legs * substeps) == 0:
                _control(control, n, inputs, x, sampled, every(1.0))
            x[inputs - 1] = 1.0 * (turn // substeps % legs)
            for i in range(n):
                z[i], total[i] = x[i], every(0.0)
            for stage in range(4):
                evaluate_at(tape, inputs, x)
                for t in tape.outputs[n : n if stage else len(tape.outputs)]:
                    safe *= 1.0 - (x[t] < 0.0)
                for i in range(n):
                    total[i] += (1.0 if stage % 3 == 0 else 2.0) / 6 * x[tape.outputs[i]]
                    slope = total[i] if stage == 3 else x[tape.outputs[i]]
                    x[i] = z[i] + (h / 2 if stage < 2 else h) * slope
        for k in range(min(WIDTH, count - start)):
            found[n, start + k] = lane(safe, k)
            for i in range(n):
                found[i, start + k] = lane(x[i], k)
    return found


@entry
def arrival_times(
    tape: Tape,
    control: Tape,
    options: IntegrationOptions,
    target: TargetSet,
    later: Array,
    points: Array,
) -> tuple[Array, int]:
    """For each point, with its perturbations held below it: when it arrives, by Bogacki and
    Shampine's method. A proved box counts with the time `later` that its own points take. It is -1
    if the point breaks a constraint or runs away, and -2 if it has not arrived in time. Also
    returns the steps that all lanes took together.
    """
    (inputs, count), n = points.shape, options.states
    x, z, slopes, powers = (
        vector(len(tape.ops)),
        vector(n),
        matrix(4, n),
        vector(target.found.counts[-1]),
    )
    jobs, found, started, y = np.full(WIDTH, -1), np.empty(count), 0, np.zeros(n)
    time, h, steps, rounds = every(0.0), every(0.0), every(0.0), 0
    sampled, clock = vector(len(control.ops)), every(0.0)  # the time within a leg
    while True:
        for k in range(WIDTH):
            if jobs[k] < 0 and started < count:
                jobs[k], started = started, started + 1
                for i in range(inputs):
                    x[i] = with_lane(x[i], points[i, jobs[k]], k)
                time, steps = with_lane(time, 0.0, k), with_lane(steps, 0.0, k)
                h = with_lane(h, 1e-3 / options.decay_rate, k)
                if options.legs:
                    clock = with_lane(clock, 1.0, k)
                    x[inputs - 1] = with_lane(x[inputs - 1], options.legs - 1.0, k)
        if jobs.max() < 0:
            return found, rounds
        rounds += 1
        safe, arrived, size, is_due = every(1.0), every(0.0), every(0.0), every(1.0)
        for a in range(len(options.turns)):
            turns = every(0.5)
            for i in range(n):
                turns += options.turns[a, 0, i] * x[i]
            for i in range(n):
                x[i] -= floor(turns) * options.turns[a, 1, i]
        for i in range(n):
            z[i], size = x[i], size + abs(x[i])
        if options.legs:
            leg = x[inputs - 1] + (clock >= _LEG_END)
            is_due, clock = leg >= options.legs, where(clock >= _LEG_END, 0.0, clock)
            x[inputs - 1] = where(is_due, 0.0, leg)
            _control(control, n, inputs, x, sampled, is_due)
        evaluate_at(tape, inputs, x)
        for t in tape.outputs[n:]:
            safe *= x[t] > 0.0
        for number in range(len(target.sets) - 1):
            inside = every(1.0)
            for slack in range(target.sets[number + 1] - 1, target.sets[number] - 1, -1):
                if anywhere(inside):
                    inside *= value_at(target.found, slack, z, powers) > 0.0
            arrived += inside
        for k in range(WIDTH):
            if jobs[k] >= 0:
                rest = 0.0 if lane(arrived, k) > 0 else _time_left(target, later, z, k, y)
                rest = rest if lane(is_due, k) > 0 else -1.0
                if not (lane(safe, k) > 0 and lane(size, k) < _RUN_AWAY):
                    found[jobs[k]], jobs[k] = -1.0, -1
                elif rest >= 0:
                    found[jobs[k]], jobs[k] = lane(time, k) + rest, -1
                elif lane(time, k) > options.until or lane(steps, k) > options.most_steps:
                    found[jobs[k]], jobs[k] = -2.0, -1
        steps += 1.0
        for i in range(n):
            z[i], slopes[0, i] = x[i], x[tape.outputs[i]]
        if options.legs:
            h = smaller(h, 1.0 - clock)
        if options.discrete:
            for i in range(n):
                x[i] = slopes[0, i]
            time += 1.0
            continue
        for stage in range(1, 4):
            for i in range(n):
                x[i] = z[i]
                for other in range(stage):
                    x[i] += h * _STAGES[stage - 1, other] * slopes[other, i]
            evaluate_at(tape, inputs, x)
            for i in range(n):
                slopes[stage, i] = x[tape.outputs[i]]
        error = every(1e-30)
        for i in range(n):
            total = every(0.0)
            for other in range(4):
                total += _STAGES[3, other] * slopes[other, i]
            error += abs(h * total) / (_TOLERANCE * size)
        taken = error < 1.0
        for i in range(n):
            x[i] = where(taken, x[i], z[i])
        time += where(taken, h, 0.0) / max(options.legs, 1)
        clock += where(taken, h, 0.0)
        h *= where(error < 1e4, smaller(0.85 / sqrt(sqrt(error)), 3.0), 0.1)


@compiled
def _time_left(target: TargetSet, later: Array, z: Any, k: int, y: Array) -> float:
    """-1 unless lane k's point is in a proved box."""
    n, node = len(y), 0
    for i in range(n * (len(later) > 1)):
        y[i] = target.to_cube[i, n]
        for j in range(n):
            y[i] += target.to_cube[i, j] * lane(z[j], k)
        if not abs(y[i]) < 1:
            return -1.0
    while later[node] < 0 and target.axes[node] >= 0 and target.axes[node] < target.wide:
        axis = target.axes[node]
        node = target.children[node] + (y[axis] > 0)
        y[axis] = 2 * y[axis] + (-1 if y[axis] > 0 else 1)
    return later[node]
