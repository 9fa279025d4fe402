"""Requirements on generated models, single starts, and the cost of fast sampling.

python -m benchmarks.requirements generated [--seed 0] [--models 18]
python -m benchmarks.requirements follow RESULT ...
python -m benchmarks.requirements rates
"""

import argparse
import time
from contextlib import suppress

import numpy as np

import roa_cli
from roa_cli.analysis.analysis import examine
from roa_cli.batch.generated import generated_suite
from roa_cli.questions.margins import MarginSearch
from roa_cli.reports.comparing import comparison_for
from roa_cli.runtime import machine
from roa_cli.runtime.monitor import RunMonitor
from roa_cli.simulation.extent import sample_around

SHARES = {"box": 0.7, "line": 0.9}  # of the simulated margin, at which each should be proved
BEYOND = 1.05


class AtShares(MarginSearch):
    """Each is solved only as far as its requirement asks, as `roa margin` does."""

    def answers(self, shares):
        self.shares, self.found = shares, []
        self._of_starts()
        return self.found

    def _approach(self, near, limit):
        for share in self.shares:
            word, start = "failed", time.perf_counter()
            with suppress(roa_cli.RoaError):
                word = self._solved(self._at(float(f"{share * limit:.5g}"))).requirements["starts"]
            self.found.append((word, time.perf_counter() - start))


def with_starts(problem, kind, random):
    """A box in the states' natural sizes, or a line along one state."""
    analysis = examine(problem)
    wide = range(analysis.states) if kind == "box" else [random.integers(analysis.states)]
    sides = zip(
        problem.kept, map(float, analysis.equilibrium.point), analysis.scales.working, strict=True
    )
    starts = [
        f"{c - size / 10:.6g} < {x} < {c + size / 10:.6g}" if i in wide else f"{x} = {c:.9g}"
        for i, (x, c, size) in enumerate(sides)
    ]
    return roa_cli.load_problem({**problem.data, "require": {"starts": starts}})


def generated(asked):
    random, words = np.random.default_rng(asked.seed), {"box": [], "line": [], "beyond": []}
    for case in generated_suite(asked.seed).cases[: asked.models]:
        if case.problem.kept != case.problem.states:
            continue
        for kind in ["box"] * (len(case.problem.states) <= 4) + ["line"]:
            problem = with_starts(case.problem, kind, random)
            search = AtShares(problem, "starts", None, "normal", "structured", RunMonitor())
            (within, seconds), (beyond, _) = search.answers([SHARES[kind], BEYOND])
            words[kind].append(within == "proved")
            words["beyond"].append(beyond == "refuted")
            print(
                case.name, len(problem.states), kind, within, f"{seconds:.0f} s", beyond, flush=True
            )
    for kind, found in words.items():
        print(f"{kind}: {sum(found)} of {len(found)}")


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
    parser.add_argument("what", choices=["generated", "follow", "rates"])
    parser.add_argument("results", nargs="*")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--models", type=int, default=18)
    asked = parser.parse_args()
    with machine.thread_cap(1), machine.blas_threads(1):
        globals()[asked.what](asked)


if __name__ == "__main__":
    main()
