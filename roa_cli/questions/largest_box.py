"""Searching for a large box of starts, about the equilibrium, that is proved to lie in a region.

    maximise  the product of the distances to its faces   with   no point of the boundary within it

The points are where rays leave the region. The box is then shrunk until the checker accepts it.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from functools import partial

import numpy as np

from roa_cli.search.halving import halvings
from roa_cli.simulation.radii import axis_radii, proved_radii
from roa_cli.trusted.arithmetic.polynomial import Array, Interval, exact
from roa_cli.trusted.certificate import Inclusion
from roa_cli.trusted.claim import as_stated
from roa_cli.trusted.parts import Combination
from roa_cli.trusted.rules.requirements.inclusion import lies_within
from roa_cli.trusted.statement import Box, Statement, exactly

_SHRINKS = (0.995, 0.98, 0.94, 0.85, 0.7, 0.5, 0.25, 0.1, 0.01)
_SHARPNESS = (10, 25, 60)  # of the soft minimum over points, round by round
_RAYS = 48  # in each round, times the square of the states
_EVENNESS = 0.1  # of boxes about as large, the one that is centred on the equilibrium is best
_SYMMETRY = 3.0  # the same weight, along a state in which the region is centred itself
_STEPS = 80
_MOST_SHAPED = 8  # states
_MOST_SPLITS = 16  # in more states than that, where halving a box hardly tightens its bounds
_SECONDS, _SECONDS_A_STATE = 0.1, 0.15  # nominal, for one attempt at a proof
_SECONDS_OF_A_PRODUCT = 30.0
_NEAR_A_BOUNDARY = 0.05  # of the box: a face so near the equilibrium is tried through it


def largest_box(
    statement: Statement, product: Sequence[Interval] | None
) -> tuple[Box | None, Inclusion | None]:
    """`product` is a box for the network, if the region has one.

    A box in an algebraic unknown would hold points that miss its equation, so then there is none.
    """
    if statement.problem.implicit:
        return None, None
    found, states = [], statement.problem.kept
    most_splits = _MOST_SPLITS if len(states) > _MOST_SHAPED else math.inf
    for number, member in enumerate(statement.region.members):
        seconds = _SECONDS + _SECONDS_A_STATE * len(states)
        if statement.composition and member is statement.composition.set:
            boxes, seconds = iter([product] if product else []), seconds + _SECONDS_OF_A_PRODUCT
        else:
            boxes = _candidates(statement, member)
        for box in boxes:
            sides = exactly(stated := as_stated(states, box, outwards=False))
            if not all(low < high for low, high in sides):
                continue
            splits = halvings(partial(lies_within, sides, member), seconds, most_splits)
            if splits is not None:
                size = sum(math.log(high - low) for low, high in stated.values())
                found.append((size, stated, Inclusion(number, splits)))
                break
    return max(found, key=lambda each: each[0])[1:] if found else (None, None)


def _candidates(statement: Statement, member: Combination) -> Iterator[list[Interval]]:
    point, random = statement.equilibrium.point, np.random.default_rng(0)
    centre, widths = np.zeros(len(point)), axis_radii([member], len(point))
    if (
        not widths.all()
    ):  # the equilibrium is on an invariant boundary, so the box is grown from within
        rays = _towards_faces(
            np.tile(np.where(widths.any(axis=0), widths.max(axis=0), widths.max() or 1), (2, 1)),
            random,
        )
        rays = np.hstack([rays, (widths[1] - widths[0])[:, None]])
        lengths = proved_radii([member], rays)
        if not lengths.any():
            return
        centre = (rays * lengths)[:, lengths > 0].mean(axis=1) / 2
        axes = np.hstack([-np.eye(len(point)), np.eye(len(point))])
        if not (widths := proved_radii([member], axes, centre).reshape(2, -1)).all():
            return
    if len(point) <= _MOST_SHAPED:
        widths = _shaped(member, centre, widths, random)
    elif len(parts := list(member.parts())) == 1 and not parts[0].slacks:
        inverse = np.linalg.inv(
            parts[0].frame.matrix
        )  # on an ellipsoid, every term may be at its worst
        widths = widths / math.sqrt(widths[0] @ abs(inverse.T @ inverse) @ widths[0])
    else:
        widths = widths * proved_radii([member], _towards_faces(widths, random), centre).min()
    for shrink in _SHRINKS:
        ends = centre + shrink * widths * [[-1], [1]]
        snapped = np.where(abs(ends) < _NEAR_A_BOUNDARY * widths.sum(axis=0), 0, ends)
        for low, high in [snapped] * bool(centre.any() and (snapped != ends).any()) + [ends]:
            yield [(c + exact(a), c + exact(b)) for c, a, b in zip(point, low, high, strict=True)]


def _towards_faces(widths: Array, random: np.random.Generator) -> Array:
    """Rays that end on the box, most of them at or near its corners."""
    n = widths.shape[1]
    unit = (1.1 * (2 * random.beta(0.4, 0.4, (n, _RAYS * min(n, 6) ** 2)) - 1)).clip(-1, 1)
    unit[:, ::4] = np.sign(unit[:, ::4])
    unit /= abs(unit).max(axis=0)
    return unit * np.where(unit < 0, widths[0, :, None], widths[1, :, None])


def _shaped(
    member: Combination, centre: Array, widths: Array, random: np.random.Generator
) -> Array:
    n = len(centre)
    boundary = np.hstack([-np.diag(widths[0]), np.diag(widths[1])])
    evenness = np.tile(np.where(abs(np.log(widths[0] / widths[1])) < 1e-2, _SYMMETRY, _EVENNESS), 2)

    def scales(logs: Array) -> tuple[Array, Array]:
        """For each point: the logarithm of how far the box must grow to reach it, by each face."""
        faces = np.arange(n)[:, None] + n * (boundary > 0)
        return np.log(abs(boundary) + 1e-300) - logs[faces], faces

    def loss(logs: Array, sharpness: float) -> tuple[float, Array]:
        found, faces = scales(logs)
        outer = np.exp(sharpness * (found - found.max(axis=0)))
        each = found.max(axis=0) + np.log(outer.sum(axis=0)) / sharpness
        nearest = np.exp(sharpness * (each.min() - each))
        weights = outer / outer.sum(axis=0) * nearest / nearest.sum()
        value = np.log(nearest.sum()) / sharpness - each.min() - logs.mean()
        lopsided = logs - np.roll(logs, n)
        slope = np.bincount(faces.ravel(), weights.ravel(), 2 * n) - 1 / (2 * n)
        return value + (evenness * lopsided**2).mean(), slope + 2 * evenness * lopsided / n

    found, logs = [], np.log(widths).ravel()
    for sharpness in (*_SHARPNESS, None):
        rays = _towards_faces(np.exp(logs).reshape(2, n), random)
        boundary = np.hstack([boundary, rays * proved_radii([member], rays, centre)])
        found.append(logs := logs + scales(logs)[0].max(axis=0).min())
        if sharpness:
            logs = _descended(partial(loss, sharpness=sharpness), logs)
    return np.exp(max(found, key=np.sum)).reshape(2, n)


def _descended(loss: Callable[[Array], tuple[float, Array]], point: Array) -> Array:
    """By steps with momentum, as importing SciPy's optimisers costs more than a small solve."""
    (value, slope), step, moved = loss(point), 1.0, 0 * point
    for _ in range(_STEPS):
        moved = 0.7 * moved - step * slope
        if (found := loss(point + moved))[0] < value:
            point, (value, slope), step = point + moved, found, min(1.3 * step, 2.0)
        else:
            step, moved = step / 3, 0 * moved
    return point
