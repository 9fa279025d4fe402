"""Where random linear loops are proved to settle, beside the exact sum of the impulse response.

Run it as `PYTHONPATH=tests python -m benchmarks.linear_loops FIRST_SEED COUNT`.
"""

import sys

import numpy as np
from scipy.linalg import expm

import roa_cli


def bound_and_truth(seed):
    """Of the first state, under a push within [-1, 1]. Odd seeds are maps."""
    random, is_map = np.random.default_rng(seed), seed % 2
    n = int(random.integers(2, 6))
    a, b = random.standard_normal((n, n)), random.standard_normal(n).round(2)
    modes = np.linalg.eigvals(a)
    a = (
        a * random.uniform(0.5, 0.9) / abs(modes).max()
        if is_map
        else a - (modes.real.max() + random.uniform(0.3, 1)) * np.eye(n)
    ).round(2)
    names, h = [f"x{i}" for i in range(n)], 1 if is_map else 0.002
    rows = (
        " + ".join(f"({k})*{x}" for k, x in zip([*row, c], [*names, "d"], strict=True))
        for row, c in zip(a, b, strict=True)
    )
    problem = {
        "next" if is_map else "dynamics": dict(zip(names, rows, strict=True)),
        "perturbations": {"d": [-1, 1]},
        "require": {"starts": [f"{x} = 0" for x in names]},
    }
    step, response, total = a if is_map else expm(h * a), b if is_map else expm(h * a / 2) @ b, 0.0
    for _ in range(int(60 / h) + 400):
        total, response = total + h * abs(response[0]), step @ response
    return roa_cli.solve(problem, effort="quick").settles["x0"][1], total


if __name__ == "__main__":
    first, count = map(int, sys.argv[1:])
    ratios = [np.divide(*bound_and_truth(seed)) for seed in range(first, first + count)]
    print(
        f"{count} loops: least {min(ratios):.3f}, median {np.median(ratios):.3f}, "
        f"most {max(ratios):.3f}"
    )
