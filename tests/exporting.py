"""Running exported code with a real C compiler, Python and Octave."""

import os
import runpy
import shutil
import subprocess

import numpy as np
import pytest

from roa_cli.reports.export.source import exported
from roa_cli.simulation.radii import axis_radii, proved_radii

C_MAIN = """
#include <stdio.h>
#include "region.h"
int main(void) {
    double x[r_STATES];
    while (fread(x, sizeof x, 1, stdin) == 1) putchar('0' + r_contains(x));
    return 0;
}
"""
C_FLAGS = ["-std=c99", "-O2", "-pedantic", "-Wall", "-Wextra", "-Werror"]


def tool(name):
    if not (path := shutil.which(name)) and not os.environ.get("CI"):
        pytest.skip(f"{name} is not installed")
    return path or name


def answers(result, points, ending, folder):
    path = folder / f"region.{ending}"
    path.write_text(exported(result, path, "r"))
    (folder / "points").write_bytes(np.ascontiguousarray(points, float).tobytes())
    if ending == "py":
        return np.array(list(map(runpy.run_path(str(path))["r_contains"], points)))
    if ending == "h":
        (folder / "main.c").write_text(C_MAIN)
        subprocess.run(
            [tool("cc"), *C_FLAGS, "main.c", "-o", "main", "-lm"], cwd=folder, check=True
        )
        command = ["./main"]
    else:
        script = f"X = fread(fopen('points'), [{points.shape[1]}, Inf], 'double');"
        command = [
            tool("octave-cli"),
            "--norc",
            "--eval",
            f"{script} for x = X printf('%d', region(x)); end",
        ]
    with open(folder / "points") as stream:
        done = subprocess.run(
            command, cwd=folder, stdin=stream, capture_output=True, text=True, check=True
        )
    return np.array([each == "1" for each in done.stdout.strip()])


def trial_points(result, count):
    """Points over and around the region; and points within a few roundings of its boundary."""
    random, n = np.random.default_rng(0), len(result.states)
    centre = np.array(list(result.statement.equilibrium_values.values()))
    rays = random.standard_normal((count, n)) * axis_radii(result.region.members, n).sum(axis=0)
    rays *= proved_radii(result.region.members, rays.T)[:, None]
    near, far = np.full((count // 8, 1), 0.99), np.full((count // 8, 1), 1.01)
    for _ in range(50):
        inside = result.region.holds((rays[: len(near)] * (middle := (near + far) / 2)).T)[:, None]
        near, far = np.where(inside, middle, near), np.where(inside, far, middle)
    nudges = 1 + np.resize([0, 1e-15, -1e-15, 1e-13, -1e-13, 1e-11], near.shape)
    return centre + rays * random.uniform(0, 1.3, (count, 1)), centre + rays[
        : len(near)
    ] * near * nudges
