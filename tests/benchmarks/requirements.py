"""Requirements on generated models, single starts, and the cost of fast sampling.

python -m benchmarks.requirements small|boxes|uncertain [--seed 0] [--models 12]
python -m benchmarks.requirements follow RESULT ...
python -m benchmarks.requirements rates
"""

import argparse
import time
from contextlib import suppress
from itertools import islice

import numpy as np

import roa_cli
from roa_cli.analysis.analysis import examine
from roa_cli.batch.generated import generated_suite, large_suite
from roa_cli.questions.margins import MarginSearch
from roa_cli.reports.comparing import comparison_for
from roa_cli.runtime import machine
from roa_cli.runtime.monitor import RunMonitor
from roa_cli.simulation.extent import sample_around
from roa_cli.simulation.falsifier import Falsifier
from roa_cli.simulation.requirements import examined

BEYOND = 1.05  # of the simulated margin: this should be refuted
LEAST = 2.0**-10  # the least factor that a margin tries: below it, there is none to take a share of
PATIENCE = 240  # seconds, after which a question counts as open


def answers(problem, share):
    """At this share of the simulated margin, with the seconds; and just beyond that margin."""
    search = MarginSearch(problem, "starts", None, "normal", "structured", RunMonitor(), None)
    if (limit := search.simulated()[0]) is None or limit < LEAST:
        return None
    found = []
    for k, effort in ((share, "normal"), (BEYOND, "quick")):
        words, start = {"failed"}, time.perf_counter()
        with suppress(roa_cli.RoaError):
            scaled = search.scaled(float(f"{k * limit:.5g}"))
            result = roa_cli.solve(scaled, effort=effort, time_limit=PATIENCE)
            words = set(result.requirements.values())
        found.append((words, time.perf_counter() - start))
    return found[0][0] == {"proved"}, found[0][1], "refuted" in found[1][0]


def report(problems, share):
    rows = []
    for problem in problems:
        if row := answers(problem, share):
            rows.append(row)
            words = f"proved: {row[0]}, in {row[1]:.0f} s; refuted beyond: {row[2]}"
            print(problem.name, len(problem.states), words, flush=True)
    proved, seconds, refuted = np.array(rows).T
    print(
        f"{proved.sum():.0f} of {len(rows)} proved at {share:.0%}, "
        f"in a median of {np.median(seconds):.1f} s and at most {seconds.max():.0f} s; "
        f"{refuted.sum():.0f} refuted at {BEYOND:.0%}"
    )


def models(asked, fewest, most, flows_only=False):
    cases = [*generated_suite(asked.seed).cases, *large_suite(asked.seed, 40 * (fewest > 4)).cases]
    found = [
        c.problem
        for c in cases
        if fewest <= len(c.problem.states) <= most and c.problem.kept == c.problem.states
    ]
    found = [each for each in found if not (flows_only and each.typed.discrete)]
    return [found[k] for k in np.random.default_rng(asked.seed).permutation(len(found))]


def with_starts(problem):
    """A box in the states' natural sizes."""
    analysis = examine(problem)
    sides = zip(
        problem.kept, map(float, analysis.equilibrium.point), analysis.scales.working, strict=True
    )
    starts = [f"{c - size / 10:.6g} < {x} < {c + size / 10:.6g}" for x, c, size in sides]
    return roa_cli.load_problem({**problem.data, "require": {"starts": starts}})


def with_uncertainty(problem, random):
    """A push on one rate, and up to four constants that scale terms of the others by 10 %. It must
    settle within twice what simulation finds. None if it has no stable equilibrium.
    """
    analysis, data = examine(problem), with_starts(problem).data
    rates, names = dict(data["dynamics"]), list(data["dynamics"])
    constants = dict(data.get("uncertain_parameters", {}))
    for k in range(random.integers(1, 5) - len(constants)):
        name, constants[f"scale{k}"] = random.choice(names), [0.9, 1.1]
        rates[name] = f"scale{k}*({rates[name]})"
    pushed, slowest = random.integers(len(names)), -analysis.linearisation.eigenvalues.real.max()
    size = f"{0.005 * slowest * analysis.scales.working[pushed]:.3g}"
    rates[names[pushed]] += " + noise"
    data |= {
        "dynamics": rates,
        "uncertain_parameters": constants,
        "perturbations": {"noise": [f"-{size}", size]},
    }
    centre = float(analysis.equilibrium.point[pushed])

    def within(reach):
        band = f"{centre - reach:.12g} < {names[pushed]} < {centre + reach:.12g}"
        return roa_cli.load_problem(data | {"require": data["require"] | {"settles": [band]}})

    with suppress(roa_cli.RoaError):
        falsifier = Falsifier(examined(within(analysis.scales.working[pushed])))
        trials, slacks = falsifier.farthest_straying()
        runs = falsifier.run(trials[np.argsort(slacks)[:8]], closely=True, traced=100_000)
        offsets = runs.traces[..., 1 + pushed] + falsifier.simulator.origin[pushed] - centre
        return within(2 * np.nanmax(abs(offsets)))
    return None


def small(asked):
    report(map(with_starts, models(asked, 2, 4)[: asked.models]), 0.7)


def boxes(asked):
    report(map(with_starts, models(asked, 5, 12)[: asked.models]), 0.5)


def uncertain(asked):
    random = np.random.default_rng(asked.seed)
    found = (with_uncertainty(each, random) for each in models(asked, 2, 6, flows_only=True))
    report(islice(filter(None, found), asked.models), 0.7)


def follow(asked):
    """Of points that simulation finds attracted, and that lie outside the stored region. It suits
    up to about eight states.
    """
    for path in asked.results:
        result = roa_cli.load_result(path)
        comparison = comparison_for(result)
        points = sample_around(comparison.whole.hull, 8192, 0).points
        points = points[:, ~result.region.holds(points)]
        points = points[:, comparison.bounded.quick().judge(points).attracted]
        points = np.random.default_rng(0).permutation(points.T)[:96] + comparison.origin
        result.contains(points[:1], follow=True)
        start = time.perf_counter()
        proved = result.contains(points, follow=True)
        seconds = (time.perf_counter() - start) / len(points)
        print(
            f"{result.problem.name}: {proved.sum()} of {len(points)}, {seconds:.3f} s each",
            flush=True,
        )


def rates(asked):
    """An upright pendulum whose controller is one period late."""
    for hertz in (10, 10, 100, 1000, 10_000):  # the first loads the compiled code
        result = roa_cli.solve(
            {
                "controller": {
                    "period": f"1/{hertz}",
                    "delay": f"1/{hertz}",
                    "outputs": {"u": "sat(-8*theta - 3*omega, -3, 3)"},
                },
                "dynamics": {"theta": "omega", "omega": "4*sin(theta) + u"},
                "constraints": ["-1 < theta < 1"],
                "require": {"starts": ["-0.3 < theta < 0.3", "-0.4 < omega < 0.4", "u = 0"]},
            }
        )
        print(
            f"{hertz} Hz: {result.requirements['starts']} in {result.timings['total']:.1f} s",
            flush=True,
        )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("what", choices=["small", "boxes", "uncertain", "follow", "rates"])
    parser.add_argument("results", nargs="*")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--models", type=int, default=12)
    asked = parser.parse_args()
    with machine.blas_threads(1):
        globals()[asked.what](asked)


if __name__ == "__main__":
    main()
