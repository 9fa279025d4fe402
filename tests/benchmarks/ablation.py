"""What each proposer and device is worth: generated models, solved with and without it.

    python -m benchmarks.ablation [--effort normal] [--models 72] [--seed 0] [--without NAME ...]

The models are spread evenly over the suite, so its sampled loops are among them. One that never
used it is not solved again, as it would give the same result.
"""

import argparse
import os
import sys
import time
from concurrent.futures import ProcessPoolExecutor

import numpy as np

import roa_cli
from roa_cli.batch.generated import generated_suite
from roa_cli.runtime import machine

SWITCHES = (
    "leap",
    "stage",
    "easing",
    "sublevel",
    "paving",
    "basin",
    "trap",
    "returning",
    "grown",
    "around",
    "groups",
    "ellipsoid",
)
LOST = 1e-3  # a smaller share of the volume counts as this in the mean


def solved(data, effort, without=""):
    """The volume, the seconds, and what was used."""
    os.environ["ROA_WITHOUT"], start = without, time.process_time()
    try:
        with machine.thread_cap(1):
            result = roa_cli.solve(data, effort=effort)
    except roa_cli.RoaError as error:
        print(f"{data['name']}, without '{without}': {error}", file=sys.stderr)
        return 0.0, time.process_time() - start, set()
    used = {step["proposer"] for step in result.settings["steps"]} | {*result.timings}
    cores = [case.core.proof for case in result.certificate.cases if case.core.proof]
    used |= {core.rule for core in cores}
    used |= {"easing"} if "stage" in used else set()
    used |= {"grown", "around"} if "leap" in used else set()
    return result.volume, time.process_time() - start, used


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--effort", default="quick")
    parser.add_argument("--models", type=int, default=18)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--most-states", type=int, default=8)
    parser.add_argument("--jobs", type=int)
    parser.add_argument("--without", nargs="+", default=SWITCHES)
    asked = parser.parse_args()
    cases = generated_suite(asked.seed).cases
    cases = [each for each in cases if len(each.problem.states) <= asked.most_states]
    cases = [cases[k * len(cases) // asked.models] for k in range(min(asked.models, len(cases)))]
    with ProcessPoolExecutor(asked.jobs) as pool:

        def run(chosen, without=""):
            jobs = [
                pool.submit(solved, each.problem.data, asked.effort, without) for each in chosen
            ]
            return {each.name: job.result() for each, job in zip(chosen, jobs, strict=True)}

        full = run(cases)
        total = sum(seconds for _, seconds, _ in full.values())
        print(f"{len(cases)} models at {asked.effort} effort, in {total:.0f} s of processor time")
        for states in sorted({len(each.problem.states) for each in cases}):
            own = sorted(full[each.name][1] for each in cases if len(each.problem.states) == states)
            print(f"{states} states:", ", ".join(f"{seconds:.1f} s" for seconds in own))
        print("\n| Without | Models that use it | Volume lost, mean | On the worst model | Time |")
        print("| --- | --- | --- | --- | --- |")
        for name in asked.without:
            found = run([each for each in cases if name in full[each.name][2]], name)
            kept = {k: found.get(k, own)[0] / own[0] for k, own in full.items() if own[0]}
            mean = np.exp(np.mean(np.log(np.clip(list(kept.values()), LOST, 1 / LOST))))
            worst, seconds = min(kept, key=kept.get), sum(own[1] for own in (full | found).values())
            print(
                f"| `{name}` | {len(found)} | {1 - mean:.1%} | {1 - kept[worst]:.1%}, {worst} "
                f"| {seconds / total - 1:+.0%} |",
                flush=True,
            )


if __name__ == "__main__":
    main()
