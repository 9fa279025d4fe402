"""One validated step of a set x = P(s) + r, with r in an ellipsoid E.

A map's next set is the Taylor model of its formulas: their polynomial, and A r + w. Here A is their
slope in r, and w is the sum of each node's own error along its direction.

For a flow, a polynomial X(s, t) is guessed by Radau's collocation, which suits stiff systems too.
Nothing rests on that guess. Let r = x - X for any solution x, and suppose that r stays in an
ellipsoid `tube` throughout the step. The Taylor models on X + tube then give r' = A r + w, where w
also holds the guess's defect, and lies in an ellipsoid W. So

    r(t) = exp(A t) r(0) + the integral of exp(A (t - tau)) w(tau).

By Cauchy and Schwarz the integral lies in h G(W), where G is the Gramian over the step. And c.r
differs from the mean of its values at the step's ends by at most half of its whole variation, so
the first term lies in (1 + exp(A h)) E / 2 plus h G(A E A') / 4. If the sum of those three is
strictly within `tube`, then no solution can be the first to leave it, and the supposition was true.
Every solution then lives through the step, within the models, which show that it keeps the
constraints. As r is then known to stay in that sum, W may be bounded again on it.

This holds for any measurable perturbation, and for Filippov's solutions, as the models hold every
value between the branches of a jump. If the formulas read the time, that is one more input, whose
polynomial is the line from the step's start to its end.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.polynomial import chebyshev, legendre

from roa_cli.trusted.taylor import remainders
from roa_cli.trusted.taylor.compiling import allocating, compiled
from roa_cli.trusted.taylor.lanes import (
    Lanes,
    anywhere,
    every,
    exponent,
    floor,
    matrix,
    power_of_two,
    smaller,
    sqrt,
    vector,
    where,
)
from roa_cli.trusted.taylor.layouts import IN_TIME, LINEAR, Products, Tape
from roa_cli.trusted.taylor.remainders import (
    add,
    add_segment,
    add_slowly,
    assign,
    choose,
    mapped,
    trace,
)
from roa_cli.trusted.taylor.taylor_models import (
    LOOSE,
    ROUNDING_ERROR,
    TINY,
    Models,
    evaluate,
    narrow,
    pull_back,
    split_score,
)

_ITERATIONS = 3  # of Newton's method


def _collocation() -> tuple[Any, Any, Any, Any]:
    """Radau's matrix; Chebyshev's coefficients from the values at its nodes, for a polynomial that
    starts at 0; those of a derivative, which are whole numbers; and the nodes, as shares of a step.
    """
    nodes = np.append(-1.0, legendre.legroots([0] * (IN_TIME - 1) + [-1, 1]))
    fit = np.linalg.inv(chebyshev.chebvander(nodes, IN_TIME))[:, 1:]
    slope = np.pad(chebyshev.chebder(np.eye(IN_TIME + 1)), ((0, 1), (0, 0)))
    radau = np.linalg.inv(2 * chebyshev.chebvander(nodes[1:], IN_TIME) @ slope @ fit)
    # Short binary fractions, so that the guess is the same whichever library found these.
    radau, fit, shares = (np.round(each * 2**36) / 2**36 for each in (radau, fit, nodes / 2 + 0.5))
    return radau, fit, slope, shares[1:].copy()


_RADAU, _FIT, _SLOPE, _NODES = _collocation()


class Sets(NamedTuple):
    terms: Any  # by input: the states, and then the perturbations
    shape: Any  # E
    tube: Any
    h: Any  # one entry; negative before the first step
    clock: int  # the input that is the time, or -1
    growth: float  # the most by which the remainder is inflated, in a unit of time or a map's step
    is_sharp: bool  # whether a flow's errors are bounded again on the narrower tube


class Attempt(NamedTuple):
    """A step's outcome, and room for its work."""

    terms: Any
    shape: Any
    tube: Any  # where r was shown to stay
    next_tube: Any
    scores: Any  # how much of the error each variable causes
    a: Any
    w: Any
    defects: Any  # the segments of the guess's defect
    variation: Any
    exponential: Any
    spares: Any
    g: Any
    newton: Any
    stages: Any
    rates: Any
    change: Any


@allocating
def attempt_for(n: int, count: int, variables: int) -> Attempt:
    size = IN_TIME * n
    return Attempt(
        matrix(n, count), matrix(n, n), matrix(n, n), matrix(n, n), vector(variables),
        matrix(n, n), matrix(n, n), matrix(n, n), matrix(n, n), matrix(n, n), matrix(2 * n, n),
        vector(n), matrix(size, size), matrix(size, count), matrix(size, count), vector(size),
    )  # fmt: skip


@compiled
def load(models: Models, sets: Sets) -> None:
    for i in range(len(sets.terms)):
        for k in range(sets.terms.shape[1]):
            models.terms[i, k] = sets.terms[i, k]


@compiled
def _errors(tape: Tape, models: Models, out: Attempt, in_time: int) -> tuple[Lanes, Lanes, Lanes]:
    """Fills in A and the nodes' segments. Returns their length, and how much of that is due to the
    motion within the step, and to the remainder.
    """
    n, length, moving, resting = len(out.a), every(0.0), every(0.0), every(0.0)
    pull_back(tape, models)
    for j in range(len(out.scores)):
        out.scores[j] = 0.0
    for i in range(n):
        for j in range(n):
            out.a[i, j], out.w[i, j] = models.along[tape.outputs[i], j], every(0.0)
    for i in range(n):
        out.w[i, i] = LOOSE * models.bulk[tape.outputs[i]]
        length += out.w[i, i]
    for t in range(len(tape.ops)):
        error = add_segment(out.w, models.pulls[t], models.own[t])
        length += error
        if tape.ops[t] > LINEAR:
            split_score(tape, models, t, error, out.scores)
            for j in range(tape.starts[t], tape.starts[t + 1] * (in_time > 0)):
                a = tape.sources[j]
                share = error / (models.spread[a] + models.rest[a])
                share /= tape.starts[t + 1] - tape.starts[t]
                moving += share * (models.classes[a, 1] + models.classes[a, 2])
                resting += share * models.rest[a]
    return length, moving, resting


@compiled
def is_safe(tape: Tape, models: Models, states: int, end: int) -> Lanes:
    """Of the outputs before `end`: whether each has a value, and those after the states are
    positive.
    """
    safe = every(1.0)
    for k in range(end):
        t = tape.outputs[k]
        safe *= 1.0 - models.undefined[t]
        if k >= states:
            safe *= models.terms[t, 0] * (1.0 - ROUNDING_ERROR) > models.spread[t] + models.rest[t]
    return safe


@compiled
def map_step(tape: Tape, table: Products, models: Models, sets: Sets, out: Attempt) -> Lanes:
    """Returns the length of the error that it adds."""
    n = len(out.a)
    load(models, sets)
    assign(models.shape, every(1.0), sets.shape, every(0.0))
    evaluate(tape, table, models)
    length = _errors(tape, models, out, 0)[0]
    remainders.close_segments(out.w, length)
    mapped(out.shape, out.a, every(0.0), sets.shape, out.variation)
    add_slowly(out.shape, every(1.0), out.w, every(sets.growth))
    for i in range(n):
        for k in range(out.terms.shape[1]):
            out.terms[i, k] = models.terms[tape.outputs[i], k]
    return length


@compiled
def _guess(
    tape: Tape, table: Products, models: Models, sets: Sets, out: Attempt, left: Lanes
) -> None:
    """The increments at Radau's nodes. It shortens the step to at most `left`, and to few bits, so
    that steps add up exactly.
    """
    n, count, size, m = len(out.a), out.terms.shape[1], len(out.newton), out.newton
    load(models, sets)
    assign(models.shape, every(1.0), sets.tube, every(0.0))  # so that kinks are fitted alike
    evaluate(tape, table, models)
    for i in range(n):
        for j in range(n):
            out.a[i, j] = models.along[tape.outputs[i], j]
    longest = 1.0 / remainders.norm(out.a)
    h = where(
        sets.h[0] < 0.0, smaller(-sets.h[0], 0.25 * longest), smaller(sets.h[0], 4096.0 * longest)
    )
    unit = power_of_two(exponent(h) - 3.0)
    h = smaller(floor(h / unit) * unit, left)
    sets.h[0] = h
    for row in range(size):
        for column in range(size):
            m[row, column] = (row == column) - h * _RADAU[row // n, column // n] * out.a[
                row % n, column % n
            ]
        for k in range(count):
            out.stages[row, k], out.rates[row, k] = (
                every(0.0),
                models.terms[tape.outputs[row % n], k],
            )
    for k in range(size):  # Gaussian elimination
        m[k, k] = 1.0 / m[k, k]
        for row in range(k + 1, size):
            m[row, k] *= m[k, k]
            for column in range(k + 1, size):
                m[row, column] -= m[row, k] * m[k, column]
    for iteration in range(_ITERATIONS):
        for stage in range(IN_TIME * (iteration > 0)):
            for i in range(n):
                for k in range(count):
                    models.terms[i, k] = sets.terms[i, k] + out.stages[stage * n + i, k]
            if sets.clock >= 0:
                models.terms[sets.clock, 0] = sets.terms[sets.clock, 0] + _NODES[stage] * h
            evaluate(tape, table, models)
            for i in range(n):
                for k in range(count):
                    out.rates[stage * n + i, k] = models.terms[tape.outputs[i], k]
        for k in range(count):
            for row in range(size):
                total, stage, i = every(0.0), row // n, row % n
                for other in range(IN_TIME):
                    total += _RADAU[stage, other] * out.rates[other * n + i, k]
                total = h * total - out.stages[row, k]
                for column in range(row):
                    total -= m[row, column] * out.change[column]
                out.change[row] = total
            for row in range(size - 1, -1, -1):
                total = out.change[row]
                for column in range(row + 1, size):
                    total -= m[row, column] * out.change[column]
                out.change[row] = total * m[row, row]
                out.stages[row, k] += out.change[row]


@compiled
def _flow_errors(
    tape: Tape, models: Models, out: Attempt, defect: Lanes, rounding: Lanes
) -> tuple[Lanes, Lanes, Lanes]:
    """As `_errors`, and it closes W with the defect's segments, which have this length."""
    found = _errors(tape, models, out, IN_TIME)
    for i in range(len(out.w)):
        for j in range(i + 1):
            out.w[i, j] += out.defects[i, j]
    remainders.close_segments(out.w, found[0] + defect)
    remainders.widen(out.w, rounding)
    return found


@compiled
def flow_step(
    tape: Tape,
    table: Products,
    timed: Products,
    still: Models,
    models: Models,
    sets: Sets,
    out: Attempt,
    left: Lanes,
) -> tuple[Lanes, Lanes, Lanes]:
    """Returns whether r stayed in the tube; the rate at which error is added; and how much of that
    a shorter step would spare.
    """
    n, count = len(out.a), out.terms.shape[1]
    _guess(tape, table, still, sets, out, left)
    load(models, sets)
    h, x, gap, sizes, motion = sets.h[0], models.terms, every(0.0), every(0.0), every(0.0)
    for i in range(n):
        for k in range(count):
            start, end = every(0.0), every(0.0)
            for j in range(IN_TIME + 1):
                term = sets.terms[i, k] * (j == 0)
                for stage in range(IN_TIME):
                    term += _FIT[j, stage] * out.stages[stage * n + i, k]
                x[i, j * count + k] = term
                start, end = start + (1 - 2 * (j % 2)) * term, end + term
                sizes, motion = sizes + abs(term), motion + abs(term) * (j > 0)
            out.terms[i, k], gap = end, gap + abs(start - sets.terms[i, k])
    if sets.clock >= 0:
        x[sets.clock, 0], x[sets.clock, count] = x[sets.clock, 0] + 0.5 * h, 0.5 * h
        models.own[sets.clock] = ROUNDING_ERROR * x[sets.clock, 0] + TINY
    assign(out.shape, every(1.0), sets.shape, every(0.0))
    remainders.widen(out.shape, 2.0 * gap + ROUNDING_ERROR * sizes)  # from P to X at the start

    assign(models.shape, every(1.0), sets.tube, every(0.0))
    evaluate(tape, timed, models)
    defect = every(0.0)
    for i in range(n):
        for j in range(n):
            out.defects[i, j] = 0.0
    for j in range(IN_TIME + 1):
        for k in range(count):
            for i in range(n):
                slope = every(0.0)
                for other in range(j + 1, IN_TIME + 1):
                    slope += _SLOPE[j, other] * x[i, other * count + k]
                out.g[i] = x[tape.outputs[i], j * count + k] - 2.0 / h * slope
            defect += add_segment(out.defects, out.g, every(1.0))
    rounding = ROUNDING_ERROR * (defect + 32.0 * motion / h) + TINY
    length, moving, resting = _flow_errors(tape, models, out, defect, rounding)

    spare, middle, tube = out.spares[:n], out.spares[n:], trace(sets.tube)
    mapped(out.variation, out.a, every(0.0), out.shape, spare)
    radius = remainders.flow(out.a, h, out.exponential, out.w, out.variation, out.spares)
    assign(middle, every(0.5), out.exponential, every(0.5))
    mapped(
        out.tube,
        middle,
        radius + ROUNDING_ERROR * remainders.norm(out.exponential),
        out.shape,
        spare,
    )
    add(out.tube, 0.25 * h, out.variation)
    add(out.tube, h, out.w)
    stayed = remainders.is_within(out.tube, sets.tube, spare)
    mapped(out.next_tube, out.exponential, every(0.0), out.tube, spare)  # only a guess
    for i in range(n):
        for j in range(n):
            out.next_tube[i, j] = 1.1 * out.next_tube[i, j] + 0.7 * out.tube[i, j]
        out.next_tube[i, i] += 0.01 / n * trace(out.tube)
    add(out.next_tube, 3.0 * h, out.w)

    if sets.is_sharp and anywhere(stayed):
        choose(middle, stayed, out.tube)
        choose(middle, 1.0 - stayed, sets.tube)
        narrow(tape, models, middle)
        narrowed = _flow_errors(tape, models, out, defect, rounding)
        length, moving, resting = (
            where(stayed, narrowed[0], length),
            where(stayed, narrowed[1], moving),
            where(stayed, narrowed[2], resting),
        )
        tube = where(stayed, trace(out.tube), tube)
        radius = remainders.flow(out.a, h, out.exponential, out.w, out.variation, out.spares)
    mapped(out.shape, out.exponential, radius, out.shape, spare)
    add_slowly(out.shape, h, out.w, sets.growth * h)
    remainders.widen(out.shape, ROUNDING_ERROR * sizes)  # from X at the end to its rounded sum
    moving += resting * smaller(2.0 * h * length / sqrt(tube), 1.0)
    return stayed, length + defect, moving + defect


@compiled
def extent(terms: Any, shape: Any) -> tuple[Lanes, Lanes, Lanes]:
    """Rough sizes: of the polynomial's spread, of the remainder, and of the centre."""
    spread, centre = every(0.0), every(0.0)
    for i in range(len(shape)):
        row = every(0.0)
        for k in range(1, terms.shape[1]):
            row += abs(terms[i, k])
        spread, centre = spread + row * row, centre + terms[i, 0] * terms[i, 0]
    return sqrt(spread), sqrt(trace(shape)), sqrt(centre)
