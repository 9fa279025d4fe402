"""The paper's program as a textbook writes it: monomials, Gram variables, PICOS and QICS.

It shares no code with roa's own model, so it is both the baseline for speed and a second opinion
on the objective. It takes planar problems with one disc as their constraint and no perturbation.
"""

import math

import cvxopt
import picos
import sympy

X, Y = sympy.symbols("x y")


def monomials(degree):
    return [(i, total - i) for total in range(degree + 1) for i in range(total + 1)]


def coefficients(expression):
    return {e: float(c) for e, c in sympy.Poly(expression, X, Y).terms()}


def disc_moment(i, j, radius_squared):
    if i % 2 or j % 2:
        return 0.0
    half = (i + j) / 2 + 1
    return (
        math.gamma((i + 1) / 2)
        * math.gamma((j + 1) / 2)
        / math.gamma(half + 1)
        * radius_squared**half
    )


def solve(f, h, degree, radius_squared, delta=1, alpha=0.01):
    """The optimal integral of u, with multiplier degrees k + 2 and k."""
    q, basis, model = X**2 + Y**2, monomials(degree), picos.Problem()
    # With every variable in a cone, QICS takes its standard form, which is many times faster.
    plus, minus = (picos.RealVariable(name, len(basis)) for name in ("plus", "minus"))
    model.add_list_of_constraints([plus >= 0, minus >= 0])
    u = plus - minus

    def identity(linear, constant, sets, multiplier_degree):
        rows = {e: row for row, e in enumerate(monomials(multiplier_degree + 2))}

        def matrix(columns):
            entries = [
                (c, rows[e], j) for j, column in enumerate(columns) for e, c in column.items()
            ]
            return picos.Constant(
                cvxopt.spmatrix(*zip(*entries, strict=True), (len(rows), len(columns)))
            )

        rest = matrix([coefficients(linear(X**i * Y**j)) for i, j in basis]) * u
        rest += matrix([coefficients(constant)])
        for g in [sympy.Integer(1), *sets]:
            half, terms = monomials(multiplier_degree // 2 + (g == 1)), coefficients(g)
            gram = picos.SymmetricVariable(f"s{len(model.constraints)}", len(half))
            model.add_constraint(gram >> 0)
            products = [
                {(a[0] + b[0] + e[0], a[1] + b[1] + e[1]): c for e, c in terms.items()}
                for a in half
                for b in half
            ]
            rest -= matrix(products) * gram.vec
        model.add_constraint(rest == 0)

    def falling(m):
        return -m.diff(X) * f[0] - m.diff(Y) * f[1] + delta * q * m

    ball = radius_squared - q
    identity(falling, -delta * q, [ball, q - alpha], degree + 2)
    identity(lambda m: m, sympy.Integer(-1), [ball, h - 1], degree)
    identity(lambda m: m, -h, [ball, q - alpha, 1 - h], degree)
    weights = [disc_moment(*e, radius_squared) - disc_moment(*e, alpha) for e in basis]
    model.set_objective("min", picos.Constant(weights).T * u)
    model.solve(solver="qics", primals=None, duals=False)
    return model.value


def van_der_pol(degree):
    f = (-2 * Y, 0.8 * X + 10 * (X**2 - 0.21) * Y)
    return solve(f, (X**2 + Y**2) / 1.21, degree, 1.211)
