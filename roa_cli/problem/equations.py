"""A list of equations, affine in the derivatives: M(x) x' = b(x), solved exactly for x'."""

from collections.abc import Collection, Sequence
from itertools import pairwise

from flint import fmpq_mat

from roa_cli.algebra import functions
from roa_cli.algebra.polynomial import Poly, constant_term, used_variables
from roa_cli.problem.formula import PRIMES
from roa_cli.problem.scope import Scope
from roa_cli.problem.tokens import FormulaError, plain, tokenize


def differentiated(text: str, declared: Collection[str]) -> list[str]:
    """The names whose derivatives an equation holds, as x' or dx/dt, in order."""
    tokens, found = tokenize(plain(text)), []
    for i, (token, after) in enumerate(pairwise(tokens)):
        if token.kind == "name" and after.text in PRIMES:
            found.append(token.text)
        elif (
            token.kind == "name"
            and token.text[:1] == "d"
            and [each.text for each in tokens[i + 1 : i + 3]] == ["/", "dt"]
            and token.text[1:]
            and token.text not in declared
        ):
            found.append(token.text[1:])
    return found


def affine_row(p: Poly, unknowns: range, scope: Scope) -> dict[int, Poly]:
    """An equation's coefficient of each unknown, and under -1 its right side."""
    row = {j: p.derivative(j) for j in sorted(used_variables(p)) if j in unknowns}
    row[-1] = sum((a * scope.variables[j] for j, a in row.items()), -p)
    if any(j in unknowns for part in row.values() for j in scope.depends_on(part)):
        raise FormulaError("a derivative may only be multiplied by formulas that hold none.")
    if len(row) == 1:
        raise FormulaError("it holds no derivative. Put an algebraic relation under definitions.")
    return row


def solved(rows: Sequence[dict[int, Poly]], scope: Scope, place: str) -> dict[int, Poly]:
    """The unknowns, block by block. The determinant stays a divisor even where it cancels."""
    found: dict[int, Poly] = {}
    left = list(rows)
    while left:
        block, columns = [], left[0].keys() - {-1}
        while linked := [row for row in left if columns & row.keys()]:
            left = [row for row in left if not columns & row.keys()]
            block += linked
            columns = columns.union(*linked) - {-1}
        if len(block) != len(columns):
            raise FormulaError(f"{len(block)} of them hold the same {len(columns)} derivatives.")
        zero = scope.ring.constant(0)
        matrix = [[row.get(j, zero) for j in (*sorted(columns), -1)] for row in block]
        determinant, numerators = _eliminated(matrix, scope)
        scope.apply(functions.RECIPROCAL, determinant, "the mass matrix's inverse", place)
        for j, numerator in zip(sorted(columns), numerators, strict=True):
            common = numerator.gcd(determinant)
            inverse = scope.apply(
                functions.RECIPROCAL, determinant / common, "the mass matrix's inverse", place
            )
            found[j] = scope.product([numerator / common, inverse], place)
    return found


def _eliminated(matrix: list[list[Poly]], scope: Scope) -> tuple[Poly, list[Poly]]:
    """A denominator and numerators for [M | b], by Bareiss's elimination without fractions."""
    singular = FormulaError("they do not fix the derivatives: their mass matrix is singular.")
    previous = scope.ring.constant(1)
    if all(entry.is_constant() for row in matrix for entry in row[:-1]):
        scope.spend(len(matrix) ** 3 // 4)
        mass = fmpq_mat([list(map(constant_term, row[:-1])) for row in matrix])
        if not mass.det():
            raise singular
        return previous, [
            scope.within_limits(sum(a * row[-1] for a, row in zip(weights, matrix, strict=True)))
            for weights in mass.inv().tolist()
        ]
    for k in range(len(matrix)):
        pivots = [i for i in range(k, len(matrix)) if not scope.is_zero(matrix[i][k])]
        if not pivots:
            raise singular
        matrix.insert(k, pivot := matrix.pop(pivots[0]))
        for i, row in enumerate(matrix):
            if i != k:
                scope.spend(sum(map(len, pivot)) * sum(map(len, row)) // len(row) + 20 * len(row))
                matrix[i] = [
                    scope.within_limits((pivot[k] * a - row[k] * b) / previous)
                    for a, b in zip(row, pivot, strict=True)
                ]
        previous = pivot[k]
    return previous, [row[-1] for row in matrix]
