"""The compiled simulator: flows, maps and sampled loops, eight trajectories at a time.

A flow takes steps of Dormand and Prince's method of order 5(4), or, if it is stiff, of Rodas3
(Sandu et al., 1997). A map takes one step of its `control` tape in each unit of time. A sampled
loop does both. No proof rests on any of it.

Arrays named in `_Now` have a last axis of WIDTH, so one trajectory is a column of each.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from roa_cli.compiled.dormand_prince import ERROR_WEIGHTS, STAGE_WEIGHTS
from roa_cli.compiled.points import evaluate_at
from roa_cli.trusted.arithmetic.polynomial import Array
from roa_cli.trusted.taylor.compiling import allocating, compiled, entry
from roa_cli.trusted.taylor.lanes import WIDTH, as_lanes, every, where
from roa_cli.trusted.taylor.layouts import Tape

# How a trajectory ends. Those after UNDECIDED are failures.
GOING, RECOVERED, ON_TIME, UNDECIDED, BROKE, NO_VALUE, RAN_AWAY, ELSEWHERE, MOVING = range(9)
# The columns of a trajectory's answer.
OUTCOME, TIME, CONSTRAINT, UNSETTLED, SETTLING_SLACK = range(5)

_FAR = 1e8  # natural sizes
_LEAST_STEPS = 1500  # before a motion counts as going on for ever: far out, a step may be long
_STEADY, _DRIFTING = (
    0.005,
    1.97,
)  # for the ratio of the peaks in two spans of time, one twice the other
_NUDGE = 1e-7


class Loop(NamedTuple):
    """A tape's inputs are the states, the acting outputs and the perturbations. Its outputs are
    their rates or next values, the constraints' slacks, and then those of `settles`.
    """

    flow: Tape
    control: Tape
    constraints: int
    has_flow: bool
    period: float  # infinite in a flow, and 1 in a map
    delay: float  # infinite if no output takes effect within a period
    held: Array  # the state in which each output waits
    turns: Array  # a whole turn of each state; 0 for one that is no angle
    metric: Array  # a trajectory has recovered once |metric (x - home)| < 1
    extremes: Array  # (values, perturbations), among which a greedy signal chooses
    varies: Array  # which perturbations it may change


class Accuracy(NamedTuple):
    tolerance: float
    floor: float  # a state's error is measured against this plus its own size
    slowest: float  # time constant
    patience: float  # in those time constants: how long a motion must go on
    longest_step: float
    most_steps: int
    is_stiff: bool


class Jobs(NamedTuple):
    """Each has a row a trajectory."""

    states: Array  # which are changed to where it ends
    homes: Array
    switches: Array  # the time at which each value of the signal ends; the last is infinite
    values: Array
    greedy: Array  # until when the signal is chosen to push outwards
    quiet: Array  # from when it may count as recovered, or as never coming back
    until: Array


class _Now(NamedTuple):
    x: Array  # the states, and then the perturbations
    t: Array
    h: Array
    steps: Array
    segment: Array
    samples: Array  # taken so far
    is_waiting: Array  # whether an output has yet to take effect
    equilibrium: Array  # the state at the start of a window of time
    window: Array  # the end of that window, and the most that the state has moved in it
    peaks: Array  # the end of a span of time, and the peak distance in the last span and this one
    answers: Array


@compiled
def _evaluate(tape: Tape, nodes: Any, x: Any) -> None:
    for i in range(len(x)):
        nodes[i] = x[i]
    evaluate_at(tape, len(x), nodes)


@compiled
def _look(loop: Loop, tape: Tape, nodes: Array, now: _Now, k: int, t: float, spare: float) -> None:
    """Notes what the slacks say of lane k, for a tape that has just been evaluated."""
    n, answers = len(loop.turns), now.answers
    for j in range(len(tape.outputs) - n):
        slack = nodes[tape.outputs[n + j], k]
        if j >= loop.constraints:
            answers[SETTLING_SLACK, k] = min(answers[SETTLING_SLACK, k], slack)
            if slack < -spare:
                answers[UNSETTLED, k] = t
        elif slack < -spare and answers[OUTCOME, k] == GOING:
            answers[OUTCOME, k], answers[CONSTRAINT, k], answers[TIME, k] = BROKE, j, t


@allocating
def _push(loop: Loop, tape: Tape, nodes: Array, now: _Now, homes: Array, wanted: Array) -> None:
    """In the lanes that are wanted, take the extreme that moves the state outwards fastest."""
    n, x = len(loop.turns), now.x.copy()
    outwards, best = np.zeros((n, WIDTH)), np.full(WIDTH, -np.inf)
    for row in loop.metric:
        for k in range(WIDTH):
            along = 0.0
            for i in range(n):
                along += row[i] * (now.x[i, k] - homes[i, k])
            for i in range(n):
                outwards[i, k] += along * row[i]
    for extreme in loop.extremes:
        for j in range(len(extreme)):
            for k in range(WIDTH * loop.varies[j]):
                x[n + j, k] = extreme[j]
        _evaluate(tape, as_lanes(nodes), as_lanes(x))
        for k in range(WIDTH):
            rise = 0.0
            for i in range(n):
                rise += outwards[i, k] * nodes[tape.outputs[i], k]
            if wanted[k] and rise > best[k]:
                best[k] = rise
                for i in range(n, len(x)):
                    now.x[i, k] = x[i, k]


@compiled
def _rates(tape: Tape, nodes: Any, inputs: int, out: Any) -> None:
    evaluate_at(tape, inputs, nodes)
    for i in range(len(out)):
        out[i] = nodes[tape.outputs[i]]


@compiled
def _explicit(tape: Tape, nodes: Any, x: Any, h: Any, slopes: Any, error: Any) -> None:
    """From slopes[0]. It leaves the step's end in the nodes, and the slope there in slopes[6]."""
    for stage in range(1, 7):
        for i in range(len(error)):
            total = every(0.0)
            for j in range(stage):
                total += STAGE_WEIGHTS[stage - 1, j] * slopes[j, i]
            nodes[i] = x[i] + h * total
        _rates(tape, nodes, len(x), slopes[stage])
    for i in range(len(error)):
        total = every(0.0)
        for j in range(7):
            total += ERROR_WEIGHTS[j] * slopes[j, i]
        error[i] = h * total


@compiled
def _solve(factors: Any, right: Any) -> None:
    """In place, with the elimination that `_implicit` has made."""
    n = len(right)
    for k in range(n):
        for i in range(k + 1, n):
            upper, lower, swapped = right[k], right[i], factors[1, i, k]
            right[k] = where(swapped, lower, upper)
            right[i] = where(swapped, upper, lower) - factors[0, i, k] * right[k]
    for i in range(n - 1, -1, -1):
        for j in range(i + 1, n):
            right[i] -= factors[0, i, j] * right[j]
        right[i] /= factors[0, i, i]


@compiled
def _implicit(
    tape: Tape, nodes: Any, x: Any, h: Any, slopes: Any, error: Any, factors: Any
) -> None:
    """The same as `_explicit`, with a Jacobian by differences."""
    n, a = len(error), factors[0]
    for j in range(n):
        nudge = _NUDGE * (abs(x[j]) + 1e-3)
        nodes[j] = x[j] + nudge
        _rates(tape, nodes, len(x), error)
        nodes[j] = x[j]
        for i in range(n):
            a[i, j] = (i == j) * 2.0 / h - (error[i] - slopes[0, i]) / nudge
    for k in range(n):  # Gaussian elimination, with each pair of rows swapped for the larger pivot
        for i in range(k + 1, n):
            swapped = abs(a[i, k]) > abs(a[k, k])
            ratio = where(swapped, a[k, k] / a[i, k], a[i, k] / a[k, k])
            for j in range(k, n):
                upper, lower = where(swapped, a[i, j], a[k, j]), where(swapped, a[k, j], a[i, j])
                a[k, j], a[i, j] = upper, lower - ratio * upper
            a[i, k], factors[1, i, k] = ratio, swapped
    first, second, third = slopes[1], slopes[2], slopes[3]
    for i in range(n):
        first[i] = slopes[0, i]
    _solve(factors, first)
    for i in range(n):
        second[i], nodes[i] = slopes[0, i] + 4.0 * first[i] / h, x[i] + 2.0 * first[i]
    _solve(factors, second)
    _rates(tape, nodes, len(x), third)
    for i in range(n):
        third[i] += (first[i] - second[i]) / h
    _solve(factors, third)
    for i in range(n):
        nodes[i] += third[i]
    _rates(tape, nodes, len(x), error)
    for i in range(n):
        error[i] += (first[i] - second[i] - 8.0 / 3.0 * third[i]) / h
    _solve(factors, error)
    for i in range(n):
        nodes[i] += error[i]
    _rates(tape, nodes, len(x), slopes[6])


@compiled
def _review(loop: Loop, accuracy: Accuracy, now: _Now, k: int, home: Array, quiet: float) -> int:
    """Whether lane k's trajectory has come home, has come to rest elsewhere, or never will."""
    n, t, distance, size, moved = len(loop.turns), now.t[k] - quiet, 0.0, 0.0, 0.0
    for i in range(n):
        if loop.turns[i] > 0:
            now.x[i, k] -= loop.turns[i] * np.floor((now.x[i, k] - home[i]) / loop.turns[i] + 0.5)
        size, moved = (
            max(size, abs(now.x[i, k])),
            max(moved, abs(now.x[i, k] - now.equilibrium[i, k])),
        )
    for row in loop.metric:
        along = 0.0
        for i in range(n):
            along += row[i] * (now.x[i, k] - home[i])
        distance += along * along
    if not (size < _FAR and math.isfinite(distance)):
        return RAN_AWAY if size >= _FAR else NO_VALUE
    if t < 0:
        return GOING
    if distance < 1:
        return RECOVERED
    now.window[1, k], now.peaks[2, k] = max(now.window[1, k], moved), max(now.peaks[2, k], distance)
    if t >= now.window[0, k]:
        if now.window[0, k] > 0 and now.window[1, k] < 100 * accuracy.tolerance * size:
            return ELSEWHERE
        now.window[0, k], now.window[1, k] = t + max(accuracy.slowest, t / 8), 0.0
        for i in range(n):
            now.equilibrium[i, k] = now.x[i, k]
    if t >= now.peaks[0, k]:
        ratio = math.sqrt(now.peaks[2, k] / (now.peaks[1, k] + 1e-300))
        if t >= accuracy.patience * accuracy.slowest and now.steps[k] >= _LEAST_STEPS:
            if abs(ratio - 1) < _STEADY:
                return MOVING
            if ratio > _DRIFTING:
                return RAN_AWAY
        now.peaks[0, k], now.peaks[1, k], now.peaks[2, k] = 2 * t, now.peaks[2, k], 0.0
    return GOING


@compiled
def _start(now: _Now, k: int, state: Array, accuracy: Accuracy) -> None:
    for i in range(len(state)):
        now.x[i, k], now.equilibrium[i, k] = state[i], state[i]
    now.t[k], now.steps[k], now.segment[k], now.samples[k], now.is_waiting[k] = 0, 0, 0, 0, False
    now.h[k], now.window[0, k], now.window[1, k] = 1e-4 * accuracy.slowest, 0.0, 0.0
    now.peaks[0, k], now.peaks[1, k], now.peaks[2, k] = accuracy.slowest, 0.0, 0.0
    now.answers[OUTCOME, k], now.answers[CONSTRAINT, k] = GOING, -1
    now.answers[UNSETTLED, k], now.answers[SETTLING_SLACK, k] = -1.0, np.inf


@entry
def simulate(loop: Loop, accuracy: Accuracy, jobs: Jobs, traces: Array) -> Array:
    """Returns a row for each trajectory, with the columns that are named above.

    `traces` gets the time and the inputs at the start of each step, as far as it has room.
    """
    (count, n), inputs = jobs.states.shape, jobs.states.shape[1] + len(loop.varies)
    now = _Now(
        np.zeros((inputs, WIDTH)), np.zeros(WIDTH), np.ones(WIDTH), np.zeros(WIDTH, np.int64),
        np.zeros(WIDTH, np.int64), np.zeros(WIDTH, np.int64), np.zeros(WIDTH, np.bool_),
        np.zeros((n, WIDTH)), np.zeros((2, WIDTH)), np.zeros((3, WIDTH)), np.zeros((5, WIDTH)),
    )  # fmt: skip
    nodes = np.zeros((max(len(loop.flow.ops), len(loop.control.ops)), WIDTH))
    slopes, errors, ends = np.zeros((7, n, WIDTH)), np.zeros((n, WIDTH)), np.zeros((n, WIDTH))
    factors = as_lanes(np.zeros((2, n * accuracy.is_stiff, n * accuracy.is_stiff, WIDTH)))
    lengths, events, homes = np.zeros((1, WIDTH)), np.zeros(WIDTH), np.zeros((n, WIDTH))
    is_due, is_greedy = np.zeros(WIDTH, np.bool_), np.zeros(WIDTH, np.bool_)
    is_taken, rows, started = np.zeros(WIDTH, np.bool_), np.full(WIDTH, -1), 0
    found, answers, spare = np.zeros((count, 5)), now.answers, 30 * accuracy.tolerance
    # The same arrays, for code that takes all lanes at once.
    in_lanes, x, step = as_lanes(nodes), as_lanes(now.x), as_lanes(lengths)
    stages, error = as_lanes(slopes), as_lanes(errors)
    while True:
        for k in range(WIDTH):
            job = rows[k]
            if job >= 0 and answers[OUTCOME, k] != GOING:
                for j in range(5):
                    found[job, j] = answers[j, k]
                if answers[OUTCOME, k] != BROKE:
                    found[job, TIME] = now.t[k]
                for i in range(n):
                    jobs.states[job, i] = now.x[i, k]
                rows[k], job = -1, -1
            if job < 0 and started < count:
                job = started
                rows[k], started = job, started + 1
                _start(now, k, jobs.states[job], accuracy)
            is_due[k], is_greedy[k] = False, False
            if job < 0:
                continue
            t = now.t[k]
            while t >= jobs.switches[job, now.segment[k]]:
                now.segment[k] += 1
            for j in range(inputs - n):
                now.x[n + j, k] = jobs.values[job, now.segment[k], j]
            for i in range(n):
                homes[i, k] = jobs.homes[job, i]
            is_due[k] = loop.period < np.inf and t >= now.samples[k] * loop.period
            is_greedy[k] = t < jobs.greedy[job]
            if is_due[k] or loop.period == np.inf:
                answers[OUTCOME, k] = _review(
                    loop, accuracy, now, k, jobs.homes[job], jobs.quiet[job]
                )
            if answers[OUTCOME, k] == GOING and t >= jobs.until[job]:
                answers[OUTCOME, k] = ON_TIME
            if answers[OUTCOME, k] == GOING and now.steps[k] >= accuracy.most_steps:
                answers[OUTCOME, k] = UNDECIDED
        if rows.max() < 0:
            return found

        if is_greedy.any():
            if loop.has_flow:
                _push(loop, loop.flow, nodes, now, homes, is_greedy)
            if is_due.any():
                _push(loop, loop.control, nodes, now, homes, is_greedy & is_due)
        for k in range(WIDTH):
            if rows[k] >= 0 and now.steps[k] < traces.shape[1]:
                traces[rows[k], now.steps[k], 0] = now.t[k]
                for i in range(inputs):
                    traces[rows[k], now.steps[k], 1 + i] = now.x[i, k]
            now.steps[k] += 1
        if is_due.any():
            _evaluate(loop.control, in_lanes, x)
        for k in range(WIDTH):
            if is_due[k]:
                _look(loop, loop.control, nodes, now, k, now.t[k], spare)
            if is_due[k] and answers[OUTCOME, k] == GOING:
                for i in range(n):
                    now.x[i, k] = nodes[loop.control.outputs[i], k]
                now.samples[k], now.is_waiting[k] = now.samples[k] + 1, loop.delay < np.inf
                now.t[k] += not loop.has_flow
        if not loop.has_flow:
            continue

        for k in range(WIDTH):
            job, t = max(rows[k], 0), now.t[k]
            events[k] = min(jobs.switches[job, now.segment[k]], jobs.until[job])
            if loop.period < np.inf:
                events[k] = min(events[k], now.samples[k] * loop.period)
            if now.is_waiting[k]:
                effect = (now.samples[k] - 1) * loop.period + loop.delay
                if t < effect:
                    events[k] = min(events[k], effect)
                else:
                    now.is_waiting[k] = False
                    for j, i in enumerate(loop.held):
                        now.x[n - len(loop.held) + j, k] = now.x[i, k]
            lengths[0, k] = max(min(now.h[k], accuracy.longest_step, events[k] - t), 1e-300)
        _evaluate(loop.flow, in_lanes, x)
        for k in range(WIDTH):
            _look(loop, loop.flow, nodes, now, k, now.t[k], spare)
            for i in range(n):
                slopes[0, i, k] = nodes[loop.flow.outputs[i], k]
                if not math.isfinite(slopes[0, i, k]) and answers[OUTCOME, k] == GOING:
                    answers[OUTCOME, k] = NO_VALUE
        if accuracy.is_stiff:
            _implicit(loop.flow, in_lanes, x, step[0], stages, error, factors)
        else:
            _explicit(loop.flow, in_lanes, x, step[0], stages, error)
        for k in range(WIDTH):
            excess, h = 1e-10, lengths[0, k]
            for i in range(n):
                ends[i, k] = nodes[i, k]
                share = abs(errors[i, k]) / (accuracy.floor + abs(now.x[i, k])) / accuracy.tolerance
                excess = max(excess, share if math.isfinite(share + slopes[6, i, k]) else 1e10)
            is_taken[k] = excess <= 1 and answers[OUTCOME, k] == GOING
            factor = min(max(0.9 * excess ** (-1 / 3 if accuracy.is_stiff else -1 / 5), 0.2), 4.0)
            now.h[k] = max(now.h[k], h * factor) if factor >= 1 else h * factor
            if now.h[k] < 1e-14 * now.t[k] and answers[OUTCOME, k] == GOING:
                answers[OUTCOME, k] = NO_VALUE if excess >= 1e10 else RAN_AWAY
        # A limit that is grazed between two steps counts too.
        for s in (1 / 3, 2 / 3, 1.0):
            if len(loop.flow.outputs) == n or (accuracy.is_stiff and s < 1):
                continue
            for i in range(n):
                for k in range(WIDTH):
                    change = ends[i, k] - now.x[i, k]
                    tangents = lengths[0, k] * ((s - 1) * slopes[0, i, k] + s * slopes[6, i, k])
                    bend = (1 - 2 * s) * change + tangents
                    nodes[i, k] = now.x[i, k] + s * change + s * (s - 1) * bend
            evaluate_at(loop.flow, inputs, in_lanes)
            for k in range(WIDTH):
                if is_taken[k]:
                    _look(loop, loop.flow, nodes, now, k, now.t[k] + s * lengths[0, k], spare)
        for k in range(WIDTH):
            if is_taken[k]:
                is_last = lengths[0, k] >= events[k] - now.t[k]
                now.t[k] = events[k] if is_last else now.t[k] + lengths[0, k]
                for i in range(n):
                    now.x[i, k] = ends[i, k]
