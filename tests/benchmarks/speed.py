"""The speed ratios of docs/benchmarks.md that `roa benchmark` does not measure. Run `make speed`.

Each is a ratio of two times from this one run. Names on the command line choose among them.
"""

import json
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from benchmarks import textbook
from dask_cluster import cluster
from threadpoolctl import threadpool_limits

import roa_cli
from roa_cli.problem.examples import shipped_problems

PROBLEMS = shipped_problems()


def seconds(function, *arguments):
    start = time.perf_counter()
    function(*arguments)
    return time.perf_counter() - start


def roa(*arguments):
    command = [sys.executable, "-m", "roa_cli", *map(str, arguments)]
    subprocess.run(command, check=True, capture_output=True)


def solve_seconds(name, *variants, turns=15):
    """The median for each (solver, overrides). They take turns, as a machine's speed drifts.

    The core's programs come between, so each solve builds its PICOS model afresh.
    """

    def once(solver, overrides):
        problem = roa_cli.load_problem(PROBLEMS[name], overrides=overrides)
        return roa_cli.solve(problem, solver=solver).timings["solve"]

    return np.median([[once(*variant) for variant in variants] for _ in range(turns)], axis=0)


def whole_command(folder):
    with threadpool_limits(1):
        textbook.van_der_pol(4)  # so that compiling QICS is not counted
        baseline = seconds(textbook.van_der_pol, 16)
    ours = min(seconds(roa, "solve", PROBLEMS["van-der-pol"], "-o", folder) for _ in range(3))
    print(f"textbook {baseline:.1f} s, roa solve {ours:.2f} s: {baseline / ours:.1f} times")


def symmetry(folder):
    for solver in ("structured", "structured-operators"):
        variants = ((solver, {"degree": 24, "symmetry": on}) for on in (False, True))
        plain, split = solve_seconds("van-der-pol", *variants)
        print(f"{solver}: no symmetry {plain:.2f} s, with {split:.2f} s: {plain / split:.2f} times")


def picos_overhead(folder):
    for degree in (8, 16, 24, 32):
        variants = ((f"structured-{road}", {"degree": degree}) for road in ("picos", "operators"))
        through, direct = solve_seconds("van-der-pol", *variants, turns=5)
        print(f"{degree}: PICOS {through:.2f} s, operators {direct:.2f} s: {through / direct:.1f}")


def batches(folder):
    def sweep(name, *options):
        grid = ["--set", "delta=0.5,1,2,3", "--set", "degree=12,14,16,18"]
        taken = seconds(roa, "sweep", PROBLEMS["van-der-pol"], *grid, "-o", folder / name, *options)
        results = sorted((folder / name).glob("*.result.json"))
        return taken, [json.loads(path.read_text())["certificate"] for path in results]

    def on_dask(name):  # a new cluster each time, so that starting its slots is counted
        with cluster(folder / f"dask-{name}", 2) as (address, _):
            return sweep(name, "--scheduler", address)

    turns = [
        (sweep(f"one-{i}", "--jobs", 1), sweep(f"two-{i}", "--jobs", 2), on_dask(f"cluster-{i}"))
        for i in range(5)
    ]
    times = np.array([[taken for taken, _ in turn] for turn in turns])
    same = all(found == turns[0][0][1] for turn in turns for _, found in turn)
    print(f"one job, two jobs, two Dask workers, in seconds:\n{times.round(1)}")
    one, *others = times.mean(axis=0)
    for name, taken in zip(("two jobs", "two Dask workers"), others, strict=True):
        print(f"one job {one:.1f} s, {name} {taken:.1f} s: {one / taken:.2f} times")
    print("the same regions" if same else "DIFFERENT regions")


def schur_rate(folder):
    roa("benchmark", "--case", "seven-state-5", "-o", folder)
    case = json.loads((folder / "report.json").read_text())["cases"][0]
    piece = json.loads((folder / case["result"]).read_text())["settings"]["pieces"][0]
    a, b, c = np.random.default_rng(0).random((3, 4000, 4000))
    peak = 2 * 4000**3 / min(seconds(np.matmul, a, b, c) for _ in range(3))
    rate = piece["schur_flop_rate"]
    print(
        f"seven-state 5: {case['seconds']:.0f} s, {case['peak_bytes'] / 1e9:.2f} GB; Schur "
        f"{rate / 1e9:.0f} GFlop/s, matrix product {peak / 1e9:.0f}: {rate / peak:.2f}"
    )


if __name__ == "__main__":
    for measure in (whole_command, symmetry, picos_overhead, batches, schur_rate):
        if measure.__name__ in sys.argv[1:] or len(sys.argv) == 1:
            with tempfile.TemporaryDirectory() as scratch:
                measure(Path(scratch))
