"""Splitting the states into groups that are stable alone, and that push each other little."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import expm

from roa_cli.analysis.analysis import Analysis
from roa_cli.analysis.linearisation import growth
from roa_cli.trusted.arithmetic.polynomial import Array

_LARGEST_GROUP, _LARGEST_TIGHT_GROUP = 4, 3  # states: as stability needs, and by choice
_TIGHT = 0.35  # of all that drives two states: if they drive each other so much, they go together
_EASY_GAIN = 0.7  # around the loops between groups. Past it, larger groups are tried.
_PROBES, _PROBE_SIZE = 4, 0.5  # points at which coupling is measured, in natural sizes
_RESPONSE_STEPS = 600


@dataclass(frozen=True)
class Partition:
    groups: tuple[tuple[int, ...], ...]
    jacobian: Array  # in the working scales
    discrete: bool

    @cached_property
    def unstable(self) -> list[int]:
        """The groups that do not decay when the others are held still."""
        blocks = (self.jacobian[np.ix_(group, group)] for group in self.groups)
        return [
            k
            for k, block in enumerate(blocks)
            if not growth(np.linalg.eigvals(block), self.discrete).max() < -1e-9 * abs(block).max()
        ]

    @cached_property
    def gains(self) -> Array:
        """The peak of each state, for a peak of 1 in each state of another group; as linearised."""
        found = np.zeros_like(self.jacobian)
        for number, group in enumerate(self.groups):
            inputs = self.jacobian[list(group)]
            block, inputs[:, group] = inputs[:, group], 0
            if (read := np.flatnonzero(inputs.any(axis=0))).size and number not in self.unstable:
                found[np.array(group)[:, None], read] = _peaks(
                    block, inputs[:, read], self.discrete
                )
        return found

    @cached_property
    def loop_gain(self) -> float:
        """Guarantees that the groups keep for each other exist only if this is below 1."""
        return float(abs(np.linalg.eigvals(self.gains)).max())

    def merged(self, pairs: list[tuple[int, int]], most: int, once: bool = False) -> "Partition":
        """With the groups of each pair of states joined in turn, where they fit."""
        owner = {i: group for group in self.groups for i in group}
        for i, j in pairs:
            joined, fresh = tuple(sorted({*owner[i], *owner[j]})), {owner[i], owner[j]}
            if len(joined) <= most and not (once and fresh - set(self.groups)):
                owner |= dict.fromkeys(joined, joined)
        return Partition(tuple(sorted(set(owner.values()))), self.jacobian, self.discrete)


def _peaks(block: Array, inputs: Array, discrete: bool) -> Array:
    """The integral of the size of the impulse response, on steps that grow with time."""
    rates, one = np.linalg.eigvals(block), np.eye(len(block))
    times = np.geomspace(
        0.02 / abs(rates).max(), -8 / growth(rates, discrete).max(), _RESPONSE_STEPS
    )
    if discrete:
        steps = np.unique(np.append(0, np.ceil(times))).astype(int)
        moved = np.array([np.linalg.matrix_power(one + block, k) for k in steps])
    else:
        moved = expm(np.append(0, times)[:, None, None] * block)
    return abs(np.diff(moved @ np.linalg.solve(block, inputs), axis=0)).sum(axis=0)


def _strongest(weights: Array, least: float) -> list[tuple[int, int]]:
    """Pairs of states. Ties keep their order, so that a regular network gets regular groups."""
    rows, columns = np.nonzero(np.triu(weights > least, 1))
    order = np.argsort(-np.round(np.log(weights[rows, columns]), 3), kind="stable")
    return list(zip(rows[order].tolist(), columns[order].tolist(), strict=True))


@np.errstate(all="ignore")
def partition(analysis: Analysis) -> Partition:
    """As the method gives it, or else as small as stability and the loop gain allow."""
    n, sizes, given = analysis.states, analysis.scales.working, analysis.problem.method.groups
    jacobian = analysis.linearisation.jacobians.mean(axis=0)
    found = Partition(given or tuple((i,) for i in range(n)), jacobian, analysis.system.discrete)
    if given:
        return found
    signs = np.random.default_rng(0).choice([-1, 1], (n, _PROBES))
    middle = analysis.extremes.mean(axis=1, keepdims=True)
    away = analysis.flow.jacobians(_PROBE_SIZE * sizes[:, None] * signs, middle)
    drive = abs(jacobian) + np.nan_to_num(abs(away), posinf=0).mean(axis=0) * sizes / sizes[:, None]
    shares = drive / (drive.sum(axis=1, keepdims=True) + 1e-300)
    found = found.merged(_strongest(np.sqrt(shares * shares.T), _TIGHT), _LARGEST_TIGHT_GROUP)
    best = found
    while True:
        if found.unstable:
            needy = np.isin(range(n), [i for k in found.unstable for i in found.groups[k]])
            weights, least = shares * needy[:, None], 0.0
        elif found.loop_gain > _EASY_GAIN:
            weights, least = found.gains, found.gains.max() / 4
        else:
            return found
        owner = {i: k for k, group in enumerate(found.groups) for i in group}
        pairs = [(i, j) for i, j in _strongest(weights + weights.T, least) if owner[i] != owner[j]]
        before, found = found, found.merged(pairs, _LARGEST_GROUP, once=True)
        if found.groups == before.groups:
            return best
        if best.unstable or (not found.unstable and found.loop_gain < 0.8 * best.loop_gain):
            best = found
