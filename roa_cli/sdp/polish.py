"""Removing the residual that a solver leaves.

An interior-point method stops with Gram matrices Z = C C' that miss the identities by about its
tolerance, and the checker pays for that with a lower level. One more Newton system finds the least
E, with a change of u, for which C (I + E) C' meets them. That is positive semidefinite when
E >= -I; otherwise part of the step is taken, and then another.

That system has few correct digits. So its one factorisation is applied again to what is left, and
the answers are combined by least squares, which costs far less than factoring again.
"""

from dataclasses import replace

import numpy as np

from roa_cli.sdp.discretised import Iterate, Sampled
from roa_cli.sdp.newton import NewtonSolver
from roa_cli.trusted.arithmetic.polynomial import Array

_MOST_STEPS = 4
_MOST_SOLVES = 20  # with one factorisation
_SETTLED = 1e-9  # a residual that costs no volume, whatever the core's size
_TO_BOUNDARY = 0.9


def _residual(sampled: Sampled, newton: NewtonSolver, iterate: Iterate) -> Array:
    """Left side less right side, at every node."""
    parts = zip(sampled.identities, newton.forms, sampled.block_slices, strict=True)
    return np.concatenate(
        [
            each.constant + each.linear @ iterate.coefficients - forms.values(iterate.grams[owned])
            for each, forms, owned in parts
        ]
    )


def polished(sampled: Sampled, newton: NewtonSolver, iterate: Iterate) -> Iterate:
    """An iterate whose residual is no larger, and usually at the level of rounding."""
    left = _residual(sampled, newton, iterate)
    for _ in range(_MOST_STEPS):
        if abs(left).max() < _SETTLED:
            break
        try:
            better, whole = _step(newton, iterate, left)
        except (ArithmeticError, np.linalg.LinAlgError):
            break
        still = _residual(sampled, newton, better)
        if not _worth(sampled, still) < _worth(sampled, left):
            break
        iterate, left = better, still
        if whole:
            break
    return iterate


def _worth(sampled: Sampled, left: Array) -> float:
    """A measure of the residual in which no one identity hides progress in the others."""
    return sum(np.log(abs(left[rows]).max() + _SETTLED) for rows in sampled.slices)


def _step(newton: NewtonSolver, iterate: Iterate, left: Array) -> tuple[Iterate, bool]:
    """The next iterate, and whether the whole step was taken."""
    roots = [_root(gram) for gram in iterate.grams]
    newton.factor(roots)
    change, relative = _correction(newton, left, len(iterate.coefficients))
    lowest = min(np.linalg.eigvalsh(each)[0] for each in relative)
    length = 1.0 if lowest > -_TO_BOUNDARY else _TO_BOUNDARY / -lowest
    grams = [
        root @ (np.eye(len(root)) + length * each) @ root.T
        for root, each in zip(roots, relative, strict=True)
    ]
    coefficients = iterate.coefficients + length * change
    return replace(iterate, coefficients=coefficients, grams=grams), length == 1


def _correction(newton: NewtonSolver, left: Array, unknowns: int) -> tuple[Array, list[Array]]:
    """The change of u, and each block's E, by the generalised conjugate residual method."""
    total, left = np.zeros(unknowns + newton.cone.size), left.copy()
    found: list[tuple[Array, Array]] = []  # directions, and their orthonormal effects
    while len(found) < _MOST_SOLVES and abs(left).max() >= _SETTLED:
        direction = np.zeros_like(total)
        change, relative = direction[:unknowns], newton.cone.squares(direction[unknowns:])
        newton.solve(-left, change, relative)
        effect = newton.effect(change, relative)
        for earlier, its_effect in found:
            share = its_effect @ effect
            direction -= share * earlier
            effect -= share * its_effect
        if not 0 < (size := np.linalg.norm(effect)) < np.inf:
            break
        direction /= size
        effect /= size
        found.append((direction, effect))
        share = effect @ left
        total += share * direction
        left -= share * effect
    newton.cone.symmetrise(total[unknowns:])
    return total[:unknowns], newton.cone.squares(total[unknowns:])


def _root(gram: Array) -> Array:
    try:
        return np.linalg.cholesky(gram)  # which reads the lower triangle
    except np.linalg.LinAlgError:
        values, vectors = np.linalg.eigh(gram)
        return vectors * np.sqrt(np.maximum(values, np.finfo(float).eps * abs(values).max()))
