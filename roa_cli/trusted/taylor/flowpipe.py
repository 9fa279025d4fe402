"""Following sets by validated steps, until each arrives in what is proved or is given up.

Only `step.py` and `inclusion_test.py` decide anything. The rest chooses the steps' lengths, by
arithmetic that is the same on every machine and in every lane, so a set that arrived once arrives
again.

A sampled loop is followed period by period. At a sample the set may arrive, and then takes one step
of the controller's map. The plant's flow takes it through each leg of the period, in one unit of
the tape's time. The last input says which leg that is.

Where the formulas repeat in time, a set may arrive only at the start of a cycle of so many periods,
or of a map's steps. The tape's clock then counts from the start of that cycle.

Moving a set by whole turns of an angle changes nothing of what becomes of it.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from roa_cli.trusted.arithmetic.polynomial import Array
from roa_cli.trusted.taylor import step
from roa_cli.trusted.taylor.compiling import compiled, entry
from roa_cli.trusted.taylor.inclusion_test import TargetSet, has_arrived, lies_in_ball, room_for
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
from roa_cli.trusted.taylor.taylor_models import (
    LIFT,
    ROUNDING_ERROR,
    TINY,
    Models,
    evaluate,
    models_for,
)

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
    # The input that is the time, or -1. In a sampled loop it is the time within the leg, and the
    # next input counts the periods.
    clock: int = -1
    start: float = 0.0  # on that clock, or in periods
    cycle: int = 0
    goals: int = 0  # outputs after the constraints, which must all be positive at some one time
    watched: int = 0  # the last outputs, whose ranges are recorded
    growth: float = math.inf  # see `Sets`
    longest: float = math.inf  # step of a flow
    is_sharp: bool = False  # see `Sets` too
    hurry: float = 0.5  # the error that a step's length may add, as a share of the rest


class Starts(NamedTuple):
    """Each has an entry, or a row, a set."""

    terms: Array  # by input. These and the remainders are changed to where the set ends.
    shapes: Array
    before: Array  # the set may arrive in the target's boxes of the layers before this
    balls: Array  # and in a ball of its own, as `lies_in_ball` reads it; there may be no rows
    ball_errors: Array


class _Progress(NamedTuple):
    time: Any
    steps: Any
    refusals: Any
    widened: Any
    largest: Any
    before: Any
    periods: Any
    reached: Any
    lowest: Any
    highest: Any


@entry
def follow(
    tape: Tape,
    control: Tape,
    table: Products,
    timed: Products,
    options: IntegrationOptions,
    target: TargetSet,
    noise: Array,
    starts: Starts,
) -> Array:
    """Input i also varies in time, by up to noise[i]. Returns a row for each set: its outcome, its
    steps, the time that it took and whether it has met the goals; for each variable, how much
    halving it might help; and the least, and then the most, of each watched output.
    """
    (count, inputs, size), n, m = starts.terms.shape, options.states, table.powers.shape[1] - 1
    still, models = models_for(tape, table, n, n), models_for(tape, timed, n, n)
    sampled, watched = models_for(control, table, n, n), options.watched
    sets = Sets(
        matrix(inputs, size), matrix(n, n), matrix(n, n), vector(1), options.clock, options.growth,
        options.is_sharp,
    )  # fmt: skip
    out, room = step.attempt_for(n, size, m), room_for(n, m, size, target)
    now = _Progress(
        vector(1), vector(1), vector(1), vector(1), vector(1), vector(1), vector(1), vector(1),
        vector(watched), vector(watched),
    )  # fmt: skip
    scores, ball, ball_error = vector(m), matrix(starts.balls.shape[1], inputs + 1), every(0.0)
    jobs, answers, started = np.full(WIDTH, -1), np.zeros((count, 4 + m + 2 * watched)), 0
    while True:
        for k in range(WIDTH):
            if jobs[k] < 0:
                job = min(started, count - 1)
                jobs[k], started = job if started < count else -1, started + 1
                _start(sets, now, scores, k, starts, job, options)
                _copy_in(ball, k, starts.balls[job])
                ball_error = with_lane(ball_error, starts.ball_errors[job], k)
        if jobs.max() < 0:
            return answers
        wrap(options.turns, sets.terms, sets.shape)
        is_new, clock = _tick(options, sets, now)
        may_arrive = is_new * _set_the_clock(options, sets, now, clock)
        for i in range(n, inputs):
            error = every(noise[i]) + ROUNDING_ERROR * sets.terms[i, 0] * (i == options.clock)
            still.own[i], models.own[i], sampled.own[i] = error, error, error
        outcome = has_arrived(
            target, table, sets.terms[:n], sets.shape, may_arrive, now.before[0], room
        )
        if len(ball) > 0 and anywhere(may_arrive):
            is_within = lies_in_ball(ball, ball_error, sets.terms, sets.shape, room)
            outcome = larger(outcome, may_arrive * is_within)
        outcome = where(outcome, ARRIVED, where(clock >= options.until, ON_TIME, GOING))
        if options.goals > 0 and anywhere(1.0 - now.reached[0]):
            now.reached[0] = larger(now.reached[0], _meets_goals(tape, table, options, still, sets))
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
                column = 3
                for each in (now.reached, scores, now.lowest, now.highest):
                    for j in range(len(each)):
                        answers[job, column], column = lane(each[j], k), column + 1
                _copy_out(sets.terms, k, starts.terms[job])
                _copy_out(sets.shape, k, starts.shapes[job])


@compiled
def _tick(options: IntegrationOptions, sets: Sets, now: _Progress) -> tuple[Lanes, Lanes]:
    """Go on to a sampled loop's next leg, where one has ended. Returns which sets are at a sample,
    or have just taken a step; and the periods, or the time, that have passed.
    """
    if not options.legs:
        return now.refusals[0] < 1.0, now.time[0]
    last = len(sets.terms) - 1
    leg = sets.terms[last, 0] + (now.time[0] >= 1.0)
    is_new = leg >= options.legs
    sets.terms[last, 0] = where(is_new, 0.0, leg)
    now.time[0] = where(now.time[0] >= 1.0, 0.0, now.time[0])
    now.periods[0] += is_new
    return is_new, now.periods[0]


@compiled
def _set_the_clock(options: IntegrationOptions, sets: Sets, now: _Progress, passed: Lanes) -> Lanes:
    """Returns where a set is at the start of a cycle, or everywhere if there is none."""
    if options.clock < 0:
        return every(1.0)
    time = passed + options.start
    if options.cycle > 0:  # these are whole numbers, so nothing is rounded
        time -= options.cycle * floor((time + 0.5) / options.cycle)
    sets.terms[options.clock, 0] = time
    if options.legs:
        sets.terms[options.clock, 0], sets.terms[options.clock + 1, 0] = now.time[0], time
    return time * (1.0 * (options.cycle > 0)) < 0.5


@compiled
def _meets_goals(
    tape: Tape, table: Products, options: IntegrationOptions, models: Models, sets: Sets
) -> Lanes:
    step.load(models, sets)
    assign(models.shape, every(1.0), sets.shape, every(0.0))
    evaluate(tape, table, models)
    found, end = every(1.0), len(tape.outputs) - options.watched
    for t in tape.outputs[end - options.goals : end]:
        found *= models.terms[t, 0] * (1.0 - ROUNDING_ERROR) > models.spread[t] + models.rest[t]
        found *= 1.0 - models.undefined[t]
    return found


@compiled
def _record(tape: Tape, models: Models, now: _Progress, taken: Lanes) -> None:
    """Widen the range of each watched output by what it may be during a step."""
    first = len(tape.outputs) - len(now.lowest)
    for j in range(len(now.lowest)):
        t = tape.outputs[first + j]
        middle = models.terms[t, 0]
        half = (models.spread[t] + models.rest[t] + ROUNDING_ERROR * abs(middle)) * LIFT
        half = where(models.undefined[t], math.inf, half)
        now.lowest[j] = where(taken, smaller(now.lowest[j], middle - half), now.lowest[j])
        now.highest[j] = where(taken, larger(now.highest[j], middle + half), now.highest[j])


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
    return step.is_safe(control, models, n, len(control.outputs))


@compiled
def _copy_out(rows: Any, k: int, out: Array) -> None:
    for i in range(out.shape[0]):
        for j in range(out.shape[1]):
            out[i, j] = lane(rows[i, j], k)


@compiled
def _copy_in(rows: Any, k: int, given: Array) -> None:
    for i in range(given.shape[0]):
        for j in range(given.shape[1]):
            rows[i, j] = with_lane(rows[i, j], given[i, j], k)


@compiled
def _start(
    sets: Sets,
    now: _Progress,
    scores: Any,
    k: int,
    starts: Starts,
    job: int,
    options: IntegrationOptions,
) -> None:
    _copy_in(sets.terms, k, starts.terms[job])
    _copy_in(sets.shape, k, starts.shapes[job])
    _copy_in(sets.tube, k, starts.shapes[job])
    for each in (now.time, now.steps, now.refusals, now.widened, now.largest, now.reached, scores):
        for j in range(len(each)):
            each[j] = with_lane(each[j], 0.0, k)
    for j in range(options.watched):
        now.lowest[j] = with_lane(now.lowest[j], math.inf, k)
        now.highest[j] = with_lane(now.highest[j], -math.inf, k)
    now.before[0] = with_lane(now.before[0], starts.before[job], k)
    sets.h[0] = with_lane(sets.h[0], -min(0.1 / options.decay_rate, options.longest), k)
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
    end = len(tape.outputs) - options.goals - options.watched  # of the constraints
    spread, remainder, centre = step.extent(sets.terms, sets.shape)
    if options.discrete:
        step.map_step(tape, table, still, sets, out)
        safe = step.is_safe(tape, still, n, end)
        taken, h, used = going * safe, every(1.0), still
        now.refusals[0] = _MOST_REFUSALS * (1.0 - safe)
    else:
        left, wanted = (1.0 if options.legs else options.until) - now.time[0], sets.h[0]
        stayed, added, timing = step.flow_step(tape, table, timed, still, models, sets, out, left)
        h, safe, used = sets.h[0], step.is_safe(tape, models, n, end), models
        allowed = options.hurry * (added - timing) + _TOLERANCE * options.decay_rate * (
            spread + remainder + _FLOOR * centre
        )
        ratio = smaller(
            timing / (allowed + TINY), h * (norm(out.a) + options.decay_rate) / _SHORTEST
        )
        is_short = larger(ratio < 2.5, now.refusals[0] > _MOST_REFUSALS * 0.6)
        later = now.time[0] + h
        is_exact = abs(later - now.time[0] - h) + abs(later - h - now.time[0]) <= 0.0
        taken = going * stayed * safe * is_short * is_exact * (h > 0.0)
        longer = larger(smaller(1.0 / sqrt(sqrt(ratio) + TINY), 1.6), 0.4)
        again = safe * is_short * (1.0 - now.widened[0]) * (1.0 - taken)  # with a wider tube
        now.widened[0] = again
        longest = min(2.0 / options.decay_rate, options.longest)
        sets.h[0] = smaller(h * where(taken, longer, where(again, 1.0, 0.5)), longest)
        sets.h[0] = where(taken * (h >= left), larger(sets.h[0], wanted), sets.h[0])
        now.refusals[0] = where(taken, 0.0, now.refusals[0] + 1.0)
        assign(out.tube, every(2.0), out.tube, 0.01 / n * trace(out.tube))
        assign(out.w, every(2.0), sets.shape, 0.02 / n * trace(sets.shape))
        choose(sets.tube, every(1.0), out.w)
        choose(sets.tube, again * (trace(out.tube) < 1e6 + remainder), out.tube)
        choose(sets.tube, taken, out.next_tube)
    _record(tape, used, now, taken)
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
        for t in tape.outputs[n:end]:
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
