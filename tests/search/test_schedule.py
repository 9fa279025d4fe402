"""The schedule and its budget, with made-up proposers."""

import pytest

from roa_cli.runtime.monitor import RunMonitor
from roa_cli.search import schedule


class Progress:
    def __init__(self, enough=float("inf")):
        self.score, self.enough, self.monitor = 0.0, enough, RunMonitor()

    def is_enough(self):
        return self.score >= self.enough


class MadeUp:
    """It promises one gain for one second, whatever it costs and gives."""

    def __init__(self, name, progress, promised, gains, cost=1.0):
        self.name, self.progress, self.promised = name, progress, promised
        self.gains, self.cost = iter(gains), cost

    def quote(self, seconds):
        return schedule.Quote(1.0, self.promised)

    def step(self, budget):
        for _ in range(10):
            self.progress.monitor.budget.spend(self.cost / 10)
        self.progress.score += next(self.gains, 0.0)


def run(progress, proposers, seconds=40, least_gain=0.05):
    steps, was_growing = schedule.run(
        proposers, progress, progress.monitor.budget.child(seconds), least_gain
    )
    return [step.proposer for step in steps], was_growing


def test_it_drops_a_proposer_that_gains_nothing():
    progress = Progress()
    boaster, worker = (
        MadeUp("boaster", progress, 1, []),
        MadeUp("worker", progress, 0.1, [0.1] * 20),
    )
    names, _ = run(progress, [boaster, worker])
    assert names[0] == "boaster" and names[:22].count("worker") >= 19
    assert progress.score == pytest.approx(2)
    assert progress.monitor.budget.used < 35, "it stops once nothing pays"


def test_it_returns_to_one_that_pays():
    progress = Progress()
    late = MadeUp("late", progress, 0.2, [0.0] + [0.2] * 50)
    names, _ = run(progress, [late, MadeUp("other", progress, 0.15, [0.15] * 3)], 30)
    assert names[:2] == ["late", "other"] and names[-10:] == ["late"] * 10


@pytest.mark.parametrize("cost", [0.3, 1.0, 7.0, 500.0])
def test_it_keeps_its_budget_whatever_a_step_would_cost(cost):
    progress = Progress()
    run(progress, [MadeUp("greedy", progress, 1, [1.0] * 1000, cost)], 7.5)
    assert progress.monitor.budget.used <= 7.5


def test_it_says_whether_the_budget_ended_it():
    for gains, expected in (([1.0] * 100, True), ([1.0], False)):
        progress = Progress()
        assert run(progress, [MadeUp("one", progress, 1, gains)], 20)[1] == expected


def test_it_stops_as_soon_as_the_question_is_answered():
    progress = Progress(enough=2.5)
    assert len(run(progress, [MadeUp("one", progress, 1, [1.0] * 100)])[0]) == 3
