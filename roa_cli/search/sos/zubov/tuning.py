"""Spending a budget on pieces.

Volume has one broad peak in log delta, and the best domain at a low degree is usually the best at
a high one. So delta and the domain are chosen where programs are cheap, the degree is then raised,
and what is left goes to growing the best piece. Simulation only scores the attempts.
"""

import math
from dataclasses import replace

from roa_cli.runtime.effort import FEW_STATES, Effort, by_states
from roa_cli.search.sos.zubov.attempts import Trial, Trials
from roa_cli.search.sos.zubov.domains import Domain
from roa_cli.search.sos.zubov.preflight import CHEAPEST
from roa_cli.search.switches import is_on

_FIRST_DELTA, _DELTA_STEP, _FINE_STEP = 0.5, 3.0, 1.8
_ACCURACY_STEP = 8.0
_ALWAYS_AFFORDABLE = 1.0  # nominal seconds
_ROUGH_EXACTNESS = 1e-5  # of a map's identities past the plane, where their degree is dear
_COSTLY_GAP, _MARGIN = 0.01, 2e-3  # a level this far below 1 calls for this margin instead

# Shares of the budget: for one program at the lowest degree, or at degree 6, below which scores say
# little of higher degrees; and for one at the top, or at the next degree if that step is large.
_LOW_SHARE, _SIXTH_SHARE, _TOP_SHARE, _NEXT_SHARE = 1 / 24, 1 / 7, 0.42, 0.7
_HIGHEST_LOW = (16, 10)  # the degree to search at, by the number of states
_WITH_ITS_CHECK = 1.3  # times the cost of a program
_RESERVE, _TUNING_RESERVE = 0.45, 0.55  # what trials below the top degree must leave of the budget

# In more than a few states, the search ends once the wait is out of proportion to what is missed.
_WORTH = 0.9
_CLEARLY = 0.04  # of what the best trial misses, by which another must beat it
# Of the budget: past the plane, a dearer trial is not repeated to tune it, or to grow.
_DEAR_TO_TUNE, _DEAR_TO_GROW = 0.035, 0.1
_PAYING = 0.15  # of the volume: what growing must gain, at the rate of the whole budget
_NEXT_GAIN = 0.35  # of what one step of growing gained: about what the next one will
_HOPELESS, _POOR = 0.01, 0.3  # scores at which a first trial is given up for an easier one
_SHRINKS, _WIDEN = (0.7, 0.45, 0.25, 0.1), 1.25
# Shares of the simulated region. Below the second, a piece is grown within itself at the end.
_FAIR, _SHORT = 0.6, 0.9
_FIRST_REACH, _MOST_MISSED, _LEAST_ENLARGED = 0.5, 0.26, 0.02  # in the radius
_WORTH_GROWING = 0.05  # of what is proved, or of what is missed if that is less
_HIGHEST_WALL = 8
# A snug wall gives up less, and has this degree. It fails where the flow beyond is violent.
_SNUG_LOSS, _LEAST_SNUG, _SNUG_DEGREE = 0.04, 0.001, 6
_NEEDS_NO_WALL = 0.98  # a low degree that proves this much is not held back by the flow beyond
_CUT_LOSS, _LEAST_CUT, _MOST_CUT = 0.25, 0.002, 0.06  # a wall gives up this share of the miss


class Search:
    def __init__(self, trials: Trials, effort: Effort) -> None:
        self._trials, self._effort, self._done = trials, effort, trials.certified.is_enough
        self._method, self._states = trials.analysis.problem.method, trials.analysis.states
        self._free = self._method.radius_squared is None  # whether the domain is to be chosen
        self._snug = True  # whether a wall may follow the simulated boundary closely
        trials.least_miss = 0.0 if trials.certified.goal else 1 - effort.enough
        if self._states > FEW_STATES and not (trials.certified.goal or trials.alone):
            trials.worth = _WORTH * effort.limit(self._states)
        self._tunes_delta = self._method.delta is None
        self.begun: tuple[Trial, list[int], Trial | None] | None = None

    def begin(self, hint: Trial | None) -> None:
        """Make the first, cheap trials. `hint` is a similar problem's best, and spares tuning."""
        trials, discrete = self._trials, self._trials.analysis.system.discrete
        start = Trial(self._affordable_domain(), 2, _FIRST_DELTA, margin=_MARGIN * discrete / 2)
        if discrete and self._states > 2:
            start = replace(start, margin=_MARGIN, exactness=_ROUGH_EXACTNESS)
        low, *higher = self._ladder(start)
        if hint is not None:
            hinted = replace(start, delta=hint.delta, margin=hint.margin)
            suits = (trials.attempt(replace(hinted, degree=low)) or 0) > _FAIR
            start, hint = (hinted, hint) if suits else (start, None)
        best = self._foothold(replace(start, degree=low))
        dear = self._states > 2 and trials.cost(best) > _DEAR_TO_TUNE and trials.score(best) > _POOR
        if hint is None and (trials.alone or (trials.score(best) > _HOPELESS and not dear)):
            best = self._best_delta(best)
        self.begun = best, higher, hint

    def climb(self) -> Trial:
        """Spend the rest of the budget. Returns the best trial."""
        assert self.begun is not None
        trials, (first, higher, hint) = self._trials, self.begun
        if higher and self._states > 2:  # the top degree gains more than any tuning below it
            trials.set_aside = _WITH_ITS_CHECK * trials.cost(replace(first, degree=higher[-1]))
        best, price = first, trials.cost(first) + trials.enclosing / trials.budget
        if not (self._states > FEW_STATES and trials.share > _FAIR and price > 2 * _DEAR_TO_TUNE):
            best = self._best_wall(self._best_accuracy(first) if hint is None else first, hint)
        if best.domain.accuracy != first.domain.accuracy:
            higher = [degree for degree in self._ladder(best) if degree > best.degree]
        best = self._grown(best, _POOR, _RESERVE) if higher else best
        for degree in higher:
            if not self._done():
                best = self._raised(best, degree, last=degree == higher[-1] or hint is not None)
        cheap = self._states > 2 and trials.cost(best) < _DEAR_TO_GROW
        best = self._grown(best, 1.0 if cheap else _SHORT, 0.0)
        trials.require_working_solver()
        return max(trials.scores, key=trials.score, default=best)

    def _affordable_domain(self) -> Domain:
        """The closest enclosure that leaves room for a useful degree."""
        degree, domain = self._method.degree or (4 if self._states <= 6 else 2), Domain()
        while self._trials.analysis.system.moving_atoms and domain.accuracy > CHEAPEST:
            size = self._trials.size(Trial(domain, degree, 1.0))
            if size is not None and (
                self._method.degree
                or size.seconds < _SIXTH_SHARE * self._trials.budget + _ALWAYS_AFFORDABLE
            ):
                break
            domain = Domain(accuracy=domain.accuracy / _ACCURACY_STEP)
        return domain

    def _ladder(self, like: Trial) -> list[int]:
        """A degree to search at, and those to climb to."""
        given, budget = self._method.degree, self._trials.budget
        highest = given or self._effort.highest_degree
        if given is None and self._method.multiplier_degrees is not None:
            highest = min(highest, self._method.multiplier_degrees[0] + 2)
        costs: dict[int, float] = {}
        for degree in range(2, highest + 1, 2):
            size = self._trials.size(replace(like, degree=degree))
            if costs and (size is None or size.seconds > budget):
                break
            costs[degree] = math.inf if size is None else size.seconds

        def within(cost: float, most: int) -> int:
            return max((k for k, each in costs.items() if each <= cost and k <= most), default=2)

        low = within(
            max(budget * _LOW_SHARE, 1.3 * costs.get(2, 0)), by_states(_HIGHEST_LOW, self._states)
        )
        low = max(low, within(budget * _SIXTH_SHARE, 6 if max(costs) > 6 or given else 4))
        if given is not None:
            return [given] if given <= low + 2 else [low, given]
        top = within(budget * _TOP_SHARE, highest)
        if top == low:
            top = within(budget * _NEXT_SHARE, low + 2)
        if self._states > FEW_STATES:  # where each degree costs several times the last
            return list(range(low, top + 1, 2))
        middle = within(max(math.sqrt(costs[low] * costs[top]), costs[top] / 5), top)
        first = (
            within(math.sqrt(costs[low] * costs[middle]), middle - 4) if middle > low + 8 else low
        )
        return sorted({low, first, middle, top})

    def _best_delta(self, start: Trial) -> Trial:
        """Climb the peak in log delta."""
        best = start
        for step in (1 / _DELTA_STEP, _DELTA_STEP) if self._tunes_delta else ():
            for _ in range(4):
                trial = replace(best, delta=best.delta * step)
                if self._done() or self._better(trial, best, _TUNING_RESERVE, _CLEARLY) is best:
                    break
                best = trial
            level = self._trials.score(trial) > self._trials.score(start) - _CLEARLY * (
                1 - self._trials.score(start)
            )
            if best != start or level:  # on the peak's top, the other side is no higher
                break
        return best

    def _best_wall(self, best: Trial, hint: Trial | None) -> Trial:
        """In the plane a fitted wall follows the boundary best; in more states, the piece's own."""
        if not self._free or self._done() or self._trials.share > _NEEDS_NO_WALL:
            return best
        if self._states > FEW_STATES and self._trials.is_dear_to_enclose:
            return best
        if self._states > 2 and self._trials.share > _FAIR:
            around = self._around(best, _FIRST_REACH)
            return self._better(around, best, _RESERVE, _CLEARLY) if around else best
        if hint is not None and not hint.domain.cut_share:
            return best
        return self._better(self._with_cut(best), best, _RESERVE, _CLEARLY)

    def _best_accuracy(self, best: Trial) -> Trial:
        """A closer enclosure, if it gains more than the degree that it costs."""
        closer = replace(
            best, domain=replace(best.domain, accuracy=best.domain.accuracy * _ACCURACY_STEP)
        )
        if self._done() or not self._free or not self._trials.has_remainders(best):
            return best
        if self._trials.is_dear_to_enclose:
            return best
        sizes = self._trials.size(best), self._trials.size(closer)
        if sizes[0] is None or sizes[1] is None or sizes[0] == sizes[1]:
            return best
        worth = _CLEARLY + 0.1 * max(math.log2(sizes[1].seconds / sizes[0].seconds), 0)
        return self._better(closer, best, _TUNING_RESERVE, worth)

    def _with_margin(self, trial: Trial) -> Trial:
        """Make a trial; and again, with more to spare, if the residual cost it dearly."""
        for _ in range(2):
            if self._trials.attempt(trial) is None or self._trials.gaps.get(trial, 1) < _COSTLY_GAP:
                break
            if trial.margin and not self._trials.analysis.system.discrete:
                break
            safer = replace(
                trial, margin=_MARGIN, exactness=trial.exactness / (30 if trial.margin else 1)
            )
            if (better := self._better(safer, trial, 0.0)) is trial:
                break
            trial = better
        return trial

    def _foothold(self, start: Trial) -> Trial:
        """A trial that proves something. A smaller frame or delta asks less of a polynomial."""
        best = self._with_margin(start)
        slow = replace(best, delta=best.delta / _DELTA_STEP**2)
        fallbacks = [(slow, _HOPELESS)]
        if self._free:
            if self._trials.alone and self._trials.has_remainders(best):  # which may outweigh f
                closer = Domain(accuracy=start.domain.accuracy * _ACCURACY_STEP**2)
                fallbacks.append((replace(best, domain=closer), _HOPELESS))
            fallbacks.append((self._with_cut(slow), _POOR))
            for shrink in _SHRINKS if self._trials.alone else _SHRINKS[:1]:
                domain = Domain(shrink, accuracy=start.domain.accuracy)
                smaller = replace(best, delta=best.delta / _DELTA_STEP, domain=domain)
                fallbacks.append((smaller, min(_POOR, shrink**self._states)))
        if self._states > FEW_STATES and not self._trials.alone:
            fallbacks = fallbacks[::2]  # each is dear there, and other proposers may do better
        for trial, hope in fallbacks:
            if self._trials.score(best) < hope:
                best = self._better(trial, best, _RESERVE * (self._trials.score(best) > _HOPELESS))
        return best

    def _with_cut(self, trial: Trial) -> Trial:
        """The trial within a fitted wall that gives up a small part of what is still missed."""
        missed, degree = 1 - self._trials.share, 4
        share = round(1 - min(max(_CUT_LOSS * missed, _LEAST_CUT), _MOST_CUT), 4)
        quartic = self._trials.domains.boundary(4) if trial.degree >= 8 else None
        if quartic is not None and quartic.misfit > max(missed / 2, 0.01):
            degree += 2  # the wall's own shape is what would be lost
        domain = Domain(
            min(trial.domain.shrink, 1.0), share, min(degree, trial.degree), trial.domain.accuracy
        )
        return replace(trial, domain=domain)

    def _around(self, best: Trial, reach: float) -> Trial | None:
        """Within the best piece, enlarged by the share `reach` of the radius that it misses."""
        trials = self._trials
        if not (
            self._free
            and is_on("around")
            and best in trials.numbers
            and trials.score(best) > 0
            and best.degree <= _HIGHEST_WALL
        ):
            return None
        missed = trials.score(best) ** (-1 / self._states) - 1
        factor = round(1 + reach * min(missed, _MOST_MISSED) + _LEAST_ENLARGED, 3)
        return replace(
            best,
            focused=True,
            domain=Domain(factor, accuracy=best.domain.accuracy, around=trials.numbers[best]),
        )

    def _grown(self, best: Trial, below: float, reserve: float) -> Trial:
        """Grow the best piece step by step, while that pays and the share is `below` this."""
        reach = _FIRST_REACH * is_on("grown")
        while self._trials.share < below and reach > _FIRST_REACH / 3 and not self._done():
            trial, known = self._around(best, reach), self._trials.score(best)
            if trial is None or (score := self._trials.attempt(trial, reserve)) is None:
                break
            if score < known + _WORTH_GROWING * min(known, 1 - known):
                reach /= 2
            best = trial if score > known else best
            if _NEXT_GAIN * abs(score - known) < _PAYING * self._trials.cost(trial) * known:
                break
        return best

    def _raised(self, best: Trial, degree: int, last: bool) -> Trial:
        """Move to a higher degree, and look again at the choices that shift with it."""
        trials, around = self._trials, best.domain.around and self._around(best, 1.0)
        if around and trials.attempt(around := replace(around, degree=degree)) is not None:
            return self._better(around, best, 0.0)
        wider = Domain(min(_WIDEN * best.domain.shrink, 1.0), accuracy=best.domain.accuracy)
        plain = replace(best, domain=wider, degree=degree, focused=self._free)
        found = []
        if (
            best.domain.cut_share
            and self._snug
            and degree >= 2 * _SNUG_DEGREE
            and trials.share > _SHORT
        ):
            found.append(snug := self._with_snug_cut(plain))
            self._snug = trials.attempt(snug) is None or trials.score(snug) > trials.score(best)
        if not (found and self._snug and found[0] in trials.scores):
            walled = self._with_cut(plain)
            found.append(
                walled if best.domain.cut_share and trials.attempt(walled) is not None else plain
            )
            if trials.attempt(found[-1]) is None:
                return best
        trial = self._with_margin(max(found, key=trials.score))
        if last or self._done() or self._states > FEW_STATES:
            return trial
        if self._tunes_delta and trials.share < _NEEDS_NO_WALL:
            trial = self._better(replace(trial, delta=trial.delta * _FINE_STEP), trial, _RESERVE)
        return trial

    def _with_snug_cut(self, trial: Trial) -> Trial:
        share = round(1 - max(_SNUG_LOSS * (1 - self._trials.share), _LEAST_SNUG), 4)
        domain = Domain(min(trial.domain.shrink, 1.0), share, _SNUG_DEGREE, trial.domain.accuracy)
        return replace(trial, domain=domain)

    def _better(self, trial: Trial, other: Trial, reserve: float, by: float = 0.0) -> Trial:
        """The trial, if it wins `by` this share of what the other misses; and else the other.

        It is not made if that would cut into the share `reserve` of the budget.
        """
        score, known = self._trials.attempt(trial, reserve), self._trials.score(other)
        return trial if score and score > known + by * (1 - known) else other
