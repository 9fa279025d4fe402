"""What a witness shows: an inequality's left side is its squares, plus a bounded residual."""

from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace

from flint import fmpq

from roa_cli.errors import NotProvedError, TooCostlyError, require
from roa_cli.trusted.arithmetic.ball_bounds import ball_range, largest_size, lower_bound
from roa_cli.trusted.arithmetic.composed import composed
from roa_cli.trusted.arithmetic.inequality import Inequality
from roa_cli.trusted.arithmetic.polynomial import Poly, times
from roa_cli.trusted.arithmetic.sums_of_squares import Witness
from roa_cli.trusted.certificate import Evidence
from roa_cli.trusted.conditions import decrease as conditions
from roa_cli.trusted.conditions.flow_or_map import slope
from roa_cli.trusted.conditions.local import LocalSystem


@contextmanager
def within(part: str) -> Iterator[None]:
    try:
        yield
    except (NotProvedError, TooCostlyError) as error:
        raise type(error)(f"{part}: {error}" if part else str(error)) from error


def residual(
    inequality: Inequality,
    witnesses: Mapping[str, Witness],
    u: Poly | None = None,
    others: Mapping[int, Poly] | None = None,
) -> Poly:
    """The left side less what the witness shows is not negative on the inequality's set."""
    require(inequality.name in witnesses, f"the witness of '{inequality.name}' is missing")
    rest = inequality.constant if u is None else inequality.left_side(u, others)
    for name, multipliers in witnesses[inequality.name].items():
        require(name in inequality.where, f"'{inequality.name}' may not assume '{name}'")
        for squares in multipliers:
            require(
                all(len(monomial) == inequality.variables for monomial in squares.monomials),
                f"the witness of '{inequality.name}' is in other variables",
            )
            rest = rest - times(inequality.where[name], squares.expanded(inequality.variables))
    return rest


def shortfall(
    inequalities: Iterable[Inequality],
    witnesses: Mapping[str, Witness],
    u: Poly,
    others: Mapping[int, Poly] | None = None,
) -> fmpq:
    """The most by which any left side may be negative on its set."""
    most = fmpq(0)
    for each in inequalities:
        after, error = composed(u, each.image, each.states) if each.image else (0, 0)
        rest = residual(replace(each, image=()), witnesses, u, others) - after
        most = max(most, error - lower_bound(rest, each.states))
    return most


def require_positive(inequality: Inequality, witnesses: Mapping[str, Witness]) -> None:
    lowest = lower_bound(residual(inequality, witnesses), inequality.states)
    require(lowest > 0, f"'{inequality.name}' is not proved")


def fall_shortfall(
    local: LocalSystem,
    where: Mapping[str, Poly],
    u: Poly,
    constant: Poly,
    weight: Poly,
    evidence: Evidence,
    walls: Mapping[str, Poly] | None = None,
) -> fmpq:
    """An e such that, along the true dynamics, u changes by at most constant + weight u + e.

    A cell's errors add at most the sum of errors_i |slope_i of u| to the change that its fields
    give. `decrease` has subtracted errors_i t_i, so what is left to pay is errors_i times the most
    by which the slope may exceed t_i, or 0 if there is none. In a map the slope is met between the
    polynomial image and the true one, which the caller must show are both in the ball.
    """
    n, witnesses, slopes = local.states, evidence.witnesses, evidence.slopes
    require(
        not local.discrete or all(t.is_constant() for t in slopes.values()),
        "a map's slopes must be constants",
    )
    excess = {
        i: shortfall(conditions.slopes(local, where, i), witnesses, u, slopes)
        if i in slopes
        else largest_size(slope(u, local.directions[i]), n)
        for i in {i for cell in local.cells for i, error in enumerate(cell.errors) if error}
    }
    return max(
        (
            shortfall([each], witnesses, u, slopes)
            + sum(abs(ball_range(e, n)[1]) * excess[i] for i, e in enumerate(cell.errors) if e)
            for cell, each in conditions.decrease(local, where, constant, weight, slopes, walls)
        ),
        default=fmpq(0),
    )
