"""The speed ratios of docs/benchmarks.md that `roa benchmark` does not measure. Run `make speed`.

Each is a ratio of two times from this one run. Names on the command line choose among them.
"""

import json
import os
import subprocess
import sys
import tempfile
import time
from functools import partial
from pathlib import Path

import numpy as np
from benchmarks import textbook
from dask_cluster import cluster
from exporting import answers, trial_points
from threadpoolctl import threadpool_limits
from truth import ROOT

import roa_cli
from roa_cli.batch.suite import load_suite
from roa_cli.frontends.examples import shipped_problems
from roa_cli.runtime import machine
from roa_cli.trusted.archive.halving import FallingInIntervals
from roa_cli.trusted.arithmetic.box_trees import nodes_of
from roa_cli.trusted.rules.pieces.sublevel import BoxTest

RELEASE = "c6106ad"
PROBLEMS = shipped_problems()
PLANTS = ("cart-pole", "cart-pole-limited", "planar-quadrotor", "acrobot")
NEURAL = ("learned-pendulum", "learned-oscillator", "learned-steering")  # which the release reads
PAPER = ("cubic", "van-der-pol", "chemical-oscillator", "perturbed-planar", "seven-state")
# Prints the volume, when the line of progress first showed half of it, and the seconds in boxes.
SOLVE = """
import re, sys, time
start, seen = time.perf_counter(), []
import roa_cli
result = roa_cli.solve(sys.argv[1], progress=lambda line: seen.append((time.perf_counter(), line)))
volumes = [(t, float(m[1])) for t, line in seen if (m := re.match(r"volume (\\S+) proved", line))]
half = min([t for t, v in volumes if v >= result.volume / 2], default=time.perf_counter())
boxes = sum(result.timings.get(key, 0) for key in ("following", "branch and bound", "proof"))
print(result.volume, half - start, boxes)
"""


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
    for degree in (4, 8, 12, 16, 24):
        variants = ((f"structured-{road}", {"degree": degree}) for road in ("picos", "operators"))
        through, direct = solve_seconds("van-der-pol", *variants, turns=5)
        print(f"{degree}: PICOS {through:.3f} s, operators {direct:.3f} s: {through / direct:.1f}")


def timed(home, name, cores=None):
    """A solve in a new process: its seconds, volume, seconds to half, GB and seconds in boxes."""
    command, start = [sys.executable, "-c", SOLVE, PROBLEMS[name]], time.perf_counter()
    confine = partial(os.sched_setaffinity, 0, sorted(os.sched_getaffinity(0))[:cores])
    with subprocess.Popen(command, cwd=home, stdout=subprocess.PIPE, preexec_fn=confine) as process:
        volume, half, boxes = map(float, process.stdout.read().split())
        peak = os.wait4(process.pid, 0)[2].ru_maxrss / 1e6
    return time.perf_counter() - start, volume, half, peak, boxes


def beside_release(folder, names):
    """In turns with the last release, which git puts beside this one."""
    archive = subprocess.check_output(["git", "archive", RELEASE], cwd=ROOT)
    subprocess.run(["tar", "-x"], input=archive, cwd=folder, check=True)
    ratios = []
    for home in (folder, ROOT):  # so that no turn pays for compiling
        timed(home, "high-gain" if home == ROOT else "cubic")
    for name in names:
        old, new = timed(folder, name), timed(ROOT, name)
        ratios.append((old[0] / new[0], old[0] / new[2]))
        print(
            f"{name}: {old[0]:.1f} s, now {new[0]:.1f} s, half by {new[2]:.1f} s; "
            f"volume {new[1] / old[1] - 1:+.2%}; {new[3]:.2f} GB",
            flush=True,
        )
    whole, half = np.exp(np.log(ratios).mean(axis=0))
    print(f"geometric means: {whole:.2f} times as fast, and {half:.2f} to half of the volume")


def steep_against_release(folder):
    beside_release(folder, [case.name for case in load_suite("steep").cases])


def neural_against_release(folder):
    beside_release(folder, NEURAL)


def plants_against_release(folder):
    beside_release(folder, PLANTS)


def paper_against_release(folder):
    beside_release(folder, PAPER)


def cores(folder):
    """Two problems whose time goes to pavings, and one whose time goes to branch and bound."""
    for name in ("tyres", "food-stepped", "gymnast"):
        one, every = timed(ROOT, name, cores=1), timed(ROOT, name)
        same = "the same" if one[1] == every[1] else "a DIFFERENT"
        print(
            f"{name}: one core {one[0]:.1f} s, all {every[0]:.1f} s: {one[0] / every[0]:.2f}; "
            f"{one[4] / every[4]:.2f} in the boxes alone; {same} volume",
            flush=True,
        )


def taylor_models(folder):
    """The test of a box, beside the first-order intervals in NumPy that format 3 used."""
    result = roa_cli.solve(PROBLEMS["two-link-arm"], effort="quick")
    system, piece, part = (
        result.region.system,
        result.certificate.pieces[0],
        result.region.pieces[0],
    )
    nodes = nodes_of(piece.tree, system.first_atom)
    boxes = nodes.centres[:, :16384], nodes.radii[:, :16384]
    compiled, plain = BoxTest(system, piece, []), FallingInIntervals(system, part, [])
    with machine.thread_cap(1):
        new, old = (
            min(seconds(*call) for _ in range(3))
            for call in ((compiled, *boxes, piece.level), (plain, *boxes))
        )
    count = boxes[0].shape[1]
    print(
        f"boxes a second: {count / new:.0f}, and {count / old:.0f} in NumPy: {old / new:.0f} times"
    )


def against_qics(folder):
    cases = ("van-der-pol-16", "chemical-oscillator-12", "perturbed-planar-10")
    roa(
        "benchmark",
        "--solvers",
        "structured,qics,cvxopt",
        *(f"--case={c}" for c in cases),
        "-o",
        folder,
    )
    print((folder / "report.md").read_text())


def rings(folder):
    """Of oscillators, no two alike."""
    for states in (20, 60, 200):
        count, dynamics = states // 2, {}
        for i in range(count):
            dynamics[f"x{i}"] = f"-y{i}"
            dynamics[f"y{i}"] = (
                f"x{i} - {1 + i / count:.3f}*(1 - x{i}^2)*y{i} + 0.05*x{i}*y{(i + 1) % count}"
            )
        (problem := folder / "ring.yaml").write_text(json.dumps({"dynamics": dynamics}))
        result, line = folder / "ring.json", f"{states} states:"
        for arguments in (
            ["solve", problem, "--effort", "quick", "-o", result],
            ["verify", result],
        ):
            start = time.perf_counter()
            process = subprocess.Popen(
                [sys.executable, "-m", "roa_cli", *arguments], stdout=subprocess.DEVNULL
            )
            _, status, used = os.wait4(process.pid, 0)
            assert status == 0
            taken = time.perf_counter() - start
            line += f" {arguments[0]} {taken:.1f} s, {used.ru_maxrss / 1e3:.0f} MB;"
        print(f"{line} result {result.stat().st_size / 1e6:.1f} MB", flush=True)


def exported_c(folder):
    for name in ("reversed-van-der-pol", "torque-limited-pendulum"):
        result = roa_cli.solve(PROBLEMS[name])
        points = np.tile(trial_points(result, 2000)[0], (250, 1))
        answers(result, points, "h", folder)
        with open(folder / "points") as stream:
            taken = seconds(
                partial(subprocess.run, ["./main"], cwd=folder, stdin=stream, capture_output=True)
            )
        print(f"{name}: {1e6 * taken / len(points):.1f} microseconds a test")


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
    for measure in (
        steep_against_release,
        neural_against_release,
        plants_against_release,
        paper_against_release,
        cores,
        taylor_models,
        against_qics,
        picos_overhead,
        rings,
        exported_c,
        whole_command,
        symmetry,
        batches,
        schur_rate,
    ):
        if measure.__name__ in sys.argv[1:] or len(sys.argv) == 1:
            with tempfile.TemporaryDirectory() as scratch:
                measure(Path(scratch))
