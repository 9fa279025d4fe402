"""Sign flips that map a program's inequalities onto each other. Of each such family one is solved.

The unknowns are then symmetric, so a witness of one, with its variables flipped, serves the others.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from roa_cli.sdp.parity import Symmetry
from roa_cli.trusted.arithmetic.inequality import Inequality
from roa_cli.trusted.arithmetic.polynomial import Array, Evaluator
from roa_cli.trusted.arithmetic.sums_of_squares import Squares, Witness

_MOST_VARIABLES = 8  # every flip of these is tried
_PROBES = 3
_ALIKE = 1e-10  # relative. What differs by less is left to the checker, as a residual.


@dataclass(frozen=True)
class Mirror:
    source: str
    flip: int  # a bit for each variable
    names: Mapping[str, str]  # of its own g, by those of the source


@dataclass(frozen=True)
class Mirrors:
    symmetry: Symmetry | None  # of the unknowns; None if it was not sought
    images: Mapping[str, Mirror]  # by the name of the inequality that need not be solved

    def completed(self, witnesses: Mapping[str, Witness]) -> dict[str, Witness]:
        found = dict(witnesses)
        for name, mirror in self.images.items():
            found[name] = {
                mirror.names.get(g, g): tuple(_flipped(each, mirror.flip) for each in multipliers)
                for g, multipliers in witnesses[mirror.source].items()
            }
        return found


NO_MIRRORS = Mirrors(None, {})


def _flipped(squares: Squares, flip: int) -> Squares:
    signs = [(-1) ** sum(k for i, k in enumerate(e) if flip >> i & 1) for e in squares.monomials]
    rows = (tuple(a * sign for a, sign in zip(row, signs, strict=False)) for row in squares.rows)
    return replace(squares, rows=tuple(rows))


def find_mirrors(inequalities: Sequence[Inequality]) -> Mirrors:
    variables = max(each.variables for each in inequalities)
    if variables > _MOST_VARIABLES:
        return NO_MIRRORS
    flips = np.arange(1 << variables)
    signs = 1 - 2 * (flips >> np.arange(variables)[:, None] & 1)
    probes = np.random.default_rng(0).uniform(0.3, 1, (variables, 1, _PROBES)) / variables**0.5
    points = (signs[:, :, None] * probes).reshape(variables, -1)
    sides, sets = zip(*(_values(each, points, signs) for each in inequalities), strict=True)

    def image(i: int, flip: int) -> tuple[int, dict[str, str]] | None:
        """The inequality that the flip makes of one, and the names that it gives to its g."""
        for j in (i, *range(len(inequalities))):
            first, second = inequalities[i], inequalities[j]
            if (first.variables, first.others.keys(), len(first.where)) != (
                second.variables,
                second.others.keys(),
                len(second.where),
            ):
                continue
            if sides[i].shape == sides[j].shape and _alike(sides[i][:, flip], sides[j][:, 0]).all():
                same = _alike(sets[i][:, None, flip], sets[j][None, :, 0])
                if same.any(axis=0).all() and same.any(axis=1).all():
                    names = [list(second.where)[k] for k in same.argmax(axis=1)]
                    if len(set(names)) == len(names):
                        return j, dict(zip(first.where, names, strict=True))
        return None

    group: dict[int, list[tuple[int, dict[str, str]]]] = {}
    for flip in flips[1:].tolist():
        found: list[tuple[int, dict[str, str]]] = []
        while len(found) < len(inequalities) and (each := image(len(found), flip)) is not None:
            found.append(each)
        if len(found) == len(inequalities):
            group[flip] = found
    images: dict[str, Mirror] = {}
    for i, source in enumerate(inequalities):
        for flip, found in group.items() if source.name not in images else ():
            if found[i][0] > i:
                images.setdefault(
                    inequalities[found[i][0]].name, Mirror(source.name, flip, found[i][1])
                )
    return Mirrors(Symmetry.under(list(group), variables), images)


def _values(each: Inequality, points: Array, signs: Array) -> tuple[Array, Array]:
    """Its left side's polynomials and its g, as (polynomials, flips, probes), after a flip."""
    vectors = [*each.drift, *each.image]
    polynomials = [*vectors, each.constant, each.weight, *each.others.values()]
    sides, sets = (
        Evaluator(group)(points).reshape(len(group), -1, _PROBES)
        for group in (polynomials, list(each.where.values()))
    )
    for row in range(len(vectors)):
        sides[row] *= signs[row % each.states, :, None]
    return sides, sets


def _alike(a: Array, b: Array) -> Array:
    return abs(a - b).max(axis=-1) <= _ALIKE * abs(a).max(axis=-1) + 1e-30
