"""A few admissible values of the perturbations, as far out as they go."""

from contextlib import suppress
from itertools import product

import numpy as np
from flint import fmpq

from roa_cli.errors import InputError
from roa_cli.trusted.arithmetic.polynomial import Array, to_float
from roa_cli.trusted.model.system import System
from roa_cli.trusted.rules import admissible

_MOST = 32


def extreme_perturbations(system: System) -> Array:
    """(perturbations, values). With no perturbations there is one value, which is empty."""
    n, count = len(system.states), len(system.perturbations)
    if not count:
        return np.zeros((0, 1))
    low, high = np.array([[to_float(end) for end in ends] for ends in system.box]).T[:, :, None]
    random = np.random.default_rng(0)
    if system.perturbation_constraints:
        unit = _on_boundary(system, random)
    else:
        inner = set().union(*(system.depends_on(atom.argument) for atom in system.atoms))
        levels = [
            (0,)
            if low[j - n] == high[j - n]
            else (0, 1)
            if j not in inner
            and system.is_expanded
            and all(f.degrees()[j] <= 1 for f in system.dynamics)
            and not system.discrete
            else (0, 1, 0.5, 0.25, 0.75)[: 5 if count == 1 else 3]
            for j in range(n, n + count)
        ]
        if np.prod([float(len(each)) for each in levels]) <= _MOST:
            unit = np.array(list(product(*levels)), float).T
        else:
            unit = np.array([random.choice(each, _MOST) for each in levels], float)
    return low + (high - low) * unit


def held_extremes(system: System, levels: int) -> list[Array]:
    """The extremes for each of some values of the uncertain parameters, this many to a range."""
    ranges = {
        k: ends
        for k, ends in zip(system.perturbations, system.box, strict=True)
        if k in system.uncertain
    }
    levels = max(min(levels, int(_MOST ** (1 / max(len(ranges), 1)))), 2)
    shares = list(product([fmpq(k, levels - 1) for k in range(levels)], repeat=len(ranges)))
    found = []
    for i in (
        np.random.default_rng(0).permutation(len(shares))[:_MOST]
        if len(shares) > _MOST
        else range(len(shares))
    ):
        held = {
            k: (a + s * (b - a),) * 2
            for (k, (a, b)), s in zip(ranges.items(), shares[i], strict=True)
        }
        with suppress(InputError):  # a constraint on the perturbations may leave this value out
            found.append(extreme_perturbations(system.within(held)))
    return found or [extreme_perturbations(system)[:, :1]]


def no_admissible_value(system: System) -> InputError:
    return InputError(
        f"{system.perturbation_constraints[0].place}: no value within the ranges was found to "
        "meet these constraints. Check their signs and the ranges."
    )


def _on_boundary(system: System, random: np.random.Generator) -> Array:
    """Points of the unit box on the boundary of the admissible set, along rays from inside."""
    count, (inside, slack) = len(system.box), admissible.search(system)
    if not inside.size:
        raise no_admissible_value(system)
    rays = 8 * _MOST
    near = inside[:, random.integers(inside.shape[1], size=rays)]
    far = near + 2 * np.sqrt(count) * _unit(random.standard_normal((count, rays)))
    for _ in range(50):
        middle = (near + far) / 2
        good = (slack(middle) >= 0) & ((middle >= 0) & (middle <= 1)).all(axis=0)
        near, far = np.where(good, middle, near), np.where(good, far, middle)
    boundary = np.hstack([near, inside])
    directions = np.hstack([np.eye(count), -np.eye(count), random.standard_normal((count, 8))])
    chosen = dict.fromkeys((directions.T @ boundary).argmax(axis=1).tolist())
    return boundary[:, list(chosen)[:_MOST]]


def _unit(vectors: Array) -> Array:
    return vectors / np.linalg.norm(vectors, axis=0)
