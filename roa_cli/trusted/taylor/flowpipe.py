"""Following sets by validated steps, until each arrives in what is proved or is given up.

Only `step.py` and `inclusion_test.py` decide anything. The rest chooses the steps' lengths, by
arithmetic that is the same on every machine and in every lane, so a set that arrived once arrives
again.

A sampled loop is followed period by period. At a sample the set may arrive, and then takes one step
of the controller's map. The plant's flow takes it through each leg of the period, in one unit of
the tape's time. The last input says which leg that is.

Moving a set by whole turns of an angle changes nothing of what becomes of it.
"""

from typing import Any, NamedTuple

import numpy as np

from roa_cli.trusted.arithmetic.polynomial import Array
from roa_cli.trusted.taylor import step
from roa_cli.trusted.taylor.compiling import compiled, entry
from roa_cli.trusted.taylor.inclusion_test import TargetSet, has_arrived, room_for
from roa_cli.trusted.taylor.lanes import (
    WIDTH,
    Lanes,
    anywhere,
    every,
    floor,
    lane,
    larger,
    matrix,
    smaller,
    sqrt,
    vector,
    where,
    with_lane,
)
from roa_cli.trusted.taylor.layouts import Products, Tape
from roa_cli.trusted.taylor.remainders import add, assign, choose, mapped, norm, trace, widen
from roa_cli.trusted.taylor.step import Attempt, Sets
from roa_cli.trusted.taylor.taylor_models import ROUNDING_ERROR, TINY, Models, models_for

GOING, ARRIVED, ON_TIME, LOST, UNSAFE = range(5)  # the last: a constraint or a domain may break
_TOLERANCE = 0.01  # of the set's size, in the slowest time: the error that steps may add
_FLOOR = 1e-4  # of its distance from the centre: the least size that counts for that
_LOST_SIZE, _LOST_RADIUS = 1.0, 0.5  # a remainder past this share of the set, and this radius
_SHORTEST = 0.01  # of the fastest time: no step is made shorter for the sake of accuracy
_MOST_REFUSALS = 20  # of a step, in a row


class IntegrationOptions(NamedTuple):
    states: int  # the tape's first outputs: the velocity, or the next z. The rest stay positive.
    discrete: bool
    decay_rate: float  # the slowest rate that matters
    until: float  # a set is ON_TIME if it has not arrived by then
    most_steps: int
    legs: int  # of a sampled loop's period, and then `until` counts periods; 0 for any other
    turns: Array  # for each angle: the row that gives its turns from z, and one turn's change of z


class _Progress(NamedTuple):
    time: Any
    steps: Any
    refusals: Any
    widened: Any
    largest: Any
    before: Any
    periods: Any


@entry
def follow(
    tape: Tape,
    control: Tape,
    table: Products,
    timed: Products,
    options: IntegrationOptions,
    target: TargetSet,
    noise: Array,
    terms: Array,
    shapes: Array,
    before: Array,
) -> Array:
    """Set j is terms[j], by input, with the remainder shapes[j]. Both are changed to where it ends.
    Input i also varies in time, by up to noise[i]. Returns for each set its outcome, its steps and
    the time that it took; and, for each variable, how much halving it might help.
    """
    (count, inputs, size), n, m = terms.shape, options.states, table.powers.shape[1] - 1
    still, models = models_for(tape, table, n, n), models_for(tape, timed, n, n)
    sampled = models_for(control, table, n, n)
    sets = Sets(matrix(inputs, size), matrix(n, n), matrix(n, n), vector(1))
    out, room = step.attempt_for(n, size, m), room_for(n, m, size, target)
    now = _Progress(vector(1), vector(1), vector(1), vector(1), vector(1), vector(1), vector(1))
    scores = vector(m)
    jobs, answers, started = np.full(WIDTH, -1), np.zeros((count, 3 + m)), 0
    while True:
        for k in range(WIDTH):
            if jobs[k] < 0:
                job = min(started, count - 1)
                jobs[k], started = job if started < count else -1, started + 1
                _start(sets, now, scores, k, terms[job], shapes[job], before[job], options)
        if jobs.max() < 0:
            return answers
        wrap(options.turns, sets.terms, sets.shape)
        is_new, clock = now.refusals[0] < 1.0, now.time[0]
        if options.legs:
            leg = sets.terms[inputs - 1, 0] + (now.time[0] >= 1.0)
            is_new = leg >= options.legs
            sets.terms[inputs - 1, 0] = where(is_new, 0.0, leg)
            now.time[0] = where(now.time[0] >= 1.0, 0.0, now.time[0])
            now.periods[0] += is_new
            clock = now.periods[0]
        outcome = has_arrived(
            target, table, sets.terms[:n], sets.shape, is_new, now.before[0], room
        )
        outcome = where(outcome, ARRIVED, where(clock >= options.until, ON_TIME, GOING))
        for i in range(n, inputs):
            still.own[i], models.own[i] = every(noise[i]), every(noise[i])
            sampled.own[i] = every(noise[i])
        is_due = is_new * (outcome < ARRIVED)
        if options.legs > 0 and anywhere(is_due):
            is_safe = _sample(control, table, sampled, sets, out, scores, is_due)
            outcome = where(is_due * (1.0 - is_safe), UNSAFE, outcome)
        outcome = _advance(
            tape, table, timed, options, still, models, sets, out, now, scores, outcome
        )
        for k in range(WIDTH):
            job = jobs[k]
            if job >= 0 and lane(outcome, k) != GOING:
                jobs[k], answers[job, 0] = -1, lane(outcome, k)
                answers[job, 1], answers[job, 2] = lane(now.steps[0], k), lane(clock, k)
                for j in range(m):
                    answers[job, 3 + j] = lane(scores[j], k)
                _copy_out(sets.terms, k, terms[job])
                _copy_out(sets.shape, k, shapes[job])


@compiled
def wrap(turns: Array, terms: Any, shape: Any) -> None:
    """To the turn nearest z = 0. Each change of z is known to within its last bit."""
    for a in range(len(turns)):
        count, size = every(0.5), every(0.0)
        for i in range(len(shape)):
            count += turns[a, 0, i] * terms[i, 0]
        count = floor(count)
        for i in range(len(shape)):
            size += abs(terms[i, 0]) + abs(count * turns[a, 1, i])
            terms[i, 0] -= count * turns[a, 1, i]
        widen(shape, where(abs(count) > 0.0, ROUNDING_ERROR * size, 0.0))


@compiled
def _sample(
    control: Tape,
    table: Products,
    models: Models,
    sets: Sets,
    out: Attempt,
    scores: Any,
    due: Lanes,
) -> Lanes:
    """The controller's step, in the lanes that are due. Returns where it is safe."""
    n = len(out.a)
    spread, remainder, _ = step.extent(sets.terms, sets.shape)
    step.map_step(control, table, models, sets, out)
    mapped(out.tube, out.a, every(0.0), sets.tube, out.variation)  # only a guess
    add(out.tube, every(2.0), out.w)
    assign(out.tube, every(1.0), out.tube, 0.01 / n * trace(out.tube))
    choose(sets.terms[:n], due, out.terms)
    choose(sets.shape, due, out.shape)
    choose(sets.tube, due, out.tube)
    for j in range(len(scores)):
        scores[j] += where(due, out.scores[j] / (remainder + 0.1 * spread + TINY), 0.0)
    return step.is_safe(control, models, n)


@compiled
def _copy_out(rows: Any, k: int, out: Array) -> None:
    for i in range(out.shape[0]):
        for j in range(out.shape[1]):
            out[i, j] = lane(rows[i, j], k)


@compiled
def _start(
    sets: Sets,
    now: _Progress,
    scores: Any,
    k: int,
    terms: Array,
    shape: Array,
    before: float,
    options: IntegrationOptions,
) -> None:
    for rows, given in ((sets.terms, terms), (sets.shape, shape), (sets.tube, shape)):
        for i in range(given.shape[0]):
            for j in range(given.shape[1]):
                rows[i, j] = with_lane(rows[i, j], given[i, j], k)
    for each in (now.time, now.steps, now.refusals, now.widened, now.largest, scores):
        for j in range(len(each)):
            each[j] = with_lane(each[j], 0.0, k)
    now.before[0], sets.h[0] = (
        with_lane(now.before[0], before, k),
        with_lane(sets.h[0], -0.1 / options.decay_rate, k),
    )
    if options.legs:  # at the end of the period before the first
        now.time[0], now.periods[0] = (
            with_lane(now.time[0], 1.0, k),
            with_lane(now.periods[0], -1.0, k),
        )
        last = len(sets.terms) - 1
        sets.terms[last, 0] = with_lane(sets.terms[last, 0], options.legs - 1.0, k)


@compiled
def _advance(
    tape: Tape,
    table: Products,
    timed: Products,
    options: IntegrationOptions,
    still: Models,
    models: Models,
    sets: Sets,
    out: Attempt,
    now: _Progress,
    scores: Any,
    outcome: Lanes,
) -> Lanes:
    """Try a step in each lane that is still going, and say which must be given up."""
    n, going = options.states, outcome < ARRIVED
    spread, remainder, centre = step.extent(sets.terms, sets.shape)
    if options.discrete:
        step.map_step(tape, table, still, sets, out)
        safe = step.is_safe(tape, still, n)
        taken, h, used = going * safe, every(1.0), still
        now.refusals[0] = _MOST_REFUSALS * (1.0 - safe)
    else:
        left, wanted = (1.0 if options.legs else options.until) - now.time[0], sets.h[0]
        stayed, added, timing = step.flow_step(tape, table, timed, still, models, sets, out, left)
        h, safe, used = sets.h[0], step.is_safe(tape, models, n), models
        allowed = 0.5 * (added - timing) + _TOLERANCE * options.decay_rate * (
            spread + remainder + _FLOOR * centre
        )
        ratio = smaller(
            timing / (allowed + TINY), h * (norm(out.a) + options.decay_rate) / _SHORTEST
        )
        is_short = larger(ratio < 2.5, now.refusals[0] > _MOST_REFUSALS * 0.6)
        end = now.time[0] + h
        is_exact = abs(end - now.time[0] - h) + abs(end - h - now.time[0]) <= 0.0
        taken = going * stayed * safe * is_short * is_exact * (h > 0.0)
        longer = larger(smaller(1.0 / sqrt(sqrt(ratio) + TINY), 1.6), 0.4)
        again = safe * is_short * (1.0 - now.widened[0]) * (1.0 - taken)  # with a wider tube
        now.widened[0] = again
        sets.h[0] = smaller(
            h * where(taken, longer, where(again, 1.0, 0.5)), 2.0 / options.decay_rate
        )
        sets.h[0] = where(taken * (h >= left), larger(sets.h[0], wanted), sets.h[0])
        now.refusals[0] = where(taken, 0.0, now.refusals[0] + 1.0)
        assign(out.tube, every(2.0), out.tube, 0.01 / n * trace(out.tube))
        assign(out.w, every(2.0), sets.shape, 0.02 / n * trace(sets.shape))
        choose(sets.tube, every(1.0), out.w)
        choose(sets.tube, again * (trace(out.tube) < 1e6 + remainder), out.tube)
        choose(sets.tube, taken, out.next_tube)
    choose(sets.terms[:n], taken, out.terms)
    choose(sets.shape, taken, out.shape)
    now.time[0], now.steps[0] = now.time[0] + where(taken, h, 0.0), now.steps[0] + going
    now.largest[0] = larger(now.largest[0], spread)
    is_stuck = now.refusals[0] >= _MOST_REFUSALS
    is_lost = larger(
        1.0 - (remainder < _LOST_SIZE * now.largest[0] + _LOST_RADIUS),
        now.steps[0] >= options.most_steps,
    )
    total = every(TINY)
    for j in range(len(scores)):
        scores[j] += where(taken, h * out.scores[j] / (remainder + 0.1 * spread + TINY), 0.0)
        total += scores[j]
    for j in range(len(scores)):  # at the end, the set's size and its walls count too
        size = every(0.0)
        for i in range(n):
            size += abs(sets.terms[i, 1 + j]) / (spread + TINY) / n**0.5
        for t in tape.outputs[n:]:
            reach = used.spread[t] + used.rest[t]
            size += where(
                used.terms[t, 0] < reach, 2.0 * abs(used.terms[t, 1 + j]) / (reach + TINY), 0.0
            )
        scores[j] = where(larger(is_stuck, is_lost), scores[j] / total + 0.5 * size, scores[j])
    return where(
        going,
        where(is_stuck * (1.0 - safe), UNSAFE, where(larger(is_stuck, is_lost), LOST, GOING)),
        outcome,
    )
