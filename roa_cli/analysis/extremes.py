"""A few admissible values of the perturbations, as far out as they go."""

from itertools import product

import numpy as np

from roa_cli.algebra.polynomial import Array, Evaluator, to_float
from roa_cli.errors import InputError
from roa_cli.problem.system import System

_MOST = 32
_CANDIDATES = 4096
_SLACK = 1e-10  # of a constraint's size, for sets with no interior


def extreme_perturbations(system: System) -> Array:
    """(perturbations, values). With no perturbations there is one value, which is empty."""
    n, count = len(system.states), len(system.perturbations)
    if not count:
        return np.zeros((0, 1))
    low, high = np.array([[to_float(end) for end in ends] for ends in system.box]).T[:, :, None]
    random = np.random.default_rng(0)
    if system.perturbation_constraints:
        unit = _on_boundary(system, low, high, random)
    else:
        inner = set().union(*(system.depends_on(atom.argument) for atom in system.atoms))
        levels = [
            (0, 1)
            if j not in inner and all(f.degrees()[j] <= 1 for f in system.dynamics)
            else (0, 1, 0.5, 0.25, 0.75)[: 5 if count == 1 else 3]
            for j in range(n, n + count)
        ]
        if np.prod([float(len(each)) for each in levels]) <= _MOST:
            unit = np.array(list(product(*levels)), float).T
        else:
            unit = np.array([random.choice(each, _MOST) for each in levels], float)
    return low + (high - low) * unit


def _on_boundary(system: System, low: Array, high: Array, random: np.random.Generator) -> Array:
    """Points of the unit box on the edge of the admissible set, found along rays from inside."""
    count, n = len(low), len(system.states)
    limits = Evaluator([system.approximate(each.slack) for each in system.perturbation_constraints])

    def slacks(unit: Array) -> Array:
        return limits(np.vstack([np.zeros((n, unit.shape[1])), low + (high - low) * unit]))

    points = np.hstack([np.full((count, 1), 0.5), random.random((count, _CANDIDATES))])
    sizes = abs(slacks(points)).max(axis=1, keepdims=True)

    def slack(unit: Array) -> Array:
        return (slacks(unit) / sizes).min(axis=0) + _SLACK

    for spread in 0.5 ** np.arange(1, 60):  # close in on a set that is too small to hit
        if slack(points).max() >= 0:
            break
        best = points[:, np.argsort(-slack(points))[: _CANDIDATES // 64]]
        moved = np.repeat(best, 64, axis=1) + spread * random.standard_normal((count, _CANDIDATES))
        points = np.hstack([best, moved.clip(0, 1)])
    else:
        raise InputError(
            f"{system.perturbation_constraints[0].place}: no value within the ranges was found to "
            "meet these constraints. Check their signs and the ranges."
        )
    inside = points[:, slack(points) >= 0]
    rays = 8 * _MOST
    near = inside[:, random.integers(inside.shape[1], size=rays)]
    far = near + 2 * np.sqrt(count) * _unit(random.standard_normal((count, rays)))
    for _ in range(50):
        middle = (near + far) / 2
        good = (slack(middle) >= 0) & ((middle >= 0) & (middle <= 1)).all(axis=0)
        near, far = np.where(good, middle, near), np.where(good, far, middle)
    edge = np.hstack([near, inside])
    directions = np.hstack([np.eye(count), -np.eye(count), random.standard_normal((count, 8))])
    chosen = dict.fromkeys((directions.T @ edge).argmax(axis=1).tolist())
    return edge[:, list(chosen)[:_MOST]]


def _unit(vectors: Array) -> Array:
    return vectors / np.linalg.norm(vectors, axis=0)
