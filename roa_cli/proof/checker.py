"""The exact checker: the only code that may call a region certified.

It rebuilds every condition from the system, subtracts the witness's sums of squares, and bounds
what is left, in rational arithmetic. docs/method.md has the argument in full.
"""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager

from flint import fmpq

from roa_cli.algebra.bounds import largest_size, lower_bound
from roa_cli.algebra.inequality import Inequality
from roa_cli.algebra.polynomial import Poly, norm, substitute, terms
from roa_cli.algebra.squares import Witness
from roa_cli.conditions import core as core_conditions
from roa_cli.conditions import piece as piece_conditions
from roa_cli.conditions.frame import Anchor, Frame
from roa_cli.conditions.local import localise, walls_on
from roa_cli.errors import NotProvedError
from roa_cli.problem.system import System
from roa_cli.proof.certificate import Certificate, Core, Lyapunov, Piece, Status
from roa_cli.proof.equilibrium import prove_equilibrium


def check(system: System, certificate: Certificate) -> Status:
    """Check a whole certificate. Raises NotProvedError, naming the step that fails."""
    checker = Checker(system, prove_equilibrium(system, certificate.equilibrium), certificate.core)
    for number, piece in enumerate(certificate.pieces, 1):
        with _within(f"piece {number}"):
            _require(
                piece.level <= checker.highest_level(piece),
                "u is not proved to meet its conditions up to the stated level",
            )
    return checker.status


class Checker:
    """Checks a core when it is made, and then any number of pieces around that core."""

    def __init__(self, system: System, anchor: Anchor, core: Core) -> None:
        self._system, self._anchor, self._core = system, anchor, core
        with _within("the core"):
            _require(core.alpha > 0, "alpha is not positive")
            _require(core.q(*anchor.point) < core.alpha, "it does not hold the equilibrium")
            if core.lyapunov is not None:
                check_lyapunov(system, anchor, core.lyapunov)
        self.status = Status.CONDITIONAL if core.lyapunov is None else Status.CERTIFIED

    def highest_level(self, piece: Piece) -> fmpq:
        """A level up to which the piece is proved, whatever level it states."""
        core, frame, n = self._core, piece.frame, len(self._anchor.point)
        _require_frame(frame)
        _require(
            sum(z * z for z in frame.locate(self._anchor.point)) < 1,
            "its frame does not hold the equilibrium",
        )
        _require(0 < piece.rim < 1, "its rim is not within its frame")
        _require(piece.delta > 0, "delta is not positive")

        q = substitute(core.q, frame.states())
        if (lyapunov := core.lyapunov) is not None:
            home = Frame(self._anchor.point, lyapunov.axes)
            slacks = core_conditions.membership(
                home, self._anchor, lyapunov.v, lyapunov.level, frame
            )
            for each in core_conditions.holds_core(slacks, q, core.alpha):
                _require_positive(each, piece.witnesses)

        local = localise(
            self._system,
            frame,
            self._anchor,
            lambda atom, *_: piece.approximations.get(atom),
            cuts=piece.cuts,
            as_variables=piece.as_variables,
        )
        walls = piece_conditions.with_rim(local.walls, n, piece.rim)

        def shortfall(inequalities: list[Inequality]) -> fmpq:
            residuals = (_residual(each, piece.u, piece.witnesses) for each in inequalities)
            return max(fmpq(0), *(-lower_bound(residual, n) for residual in residuals))

        e1 = shortfall(piece_conditions.decrease(local, walls, q, core.alpha, piece.delta))
        e1 += sum(
            e * largest_size(piece.u.derivative(i), n) for i, e in enumerate(local.error) if e
        )
        e2 = shortfall(piece_conditions.outside(local, walls, piece.exits_only))
        # u + eta meets both conditions exactly. From u < 1 - eta, it stays below its start.
        return 1 - max(e1 / (piece.delta * core.alpha), e2)


def check_lyapunov(system: System, anchor: Anchor, lyapunov: Lyapunov) -> None:
    """Check that a level set is within the constraints, invariant and attracted."""
    frame, v, orders = Frame(anchor.point, lyapunov.axes), lyapunov.v, lyapunov.orders
    _require_frame(frame)
    _require(lyapunov.margin > 0 and min(orders) >= 1, "its margin is not positive")
    _require(v(*[fmpq(0)] * len(orders)) < lyapunov.level, "its level set misses the equilibrium")
    local = localise(
        system,
        frame,
        anchor,
        lambda atom, *_: lyapunov.approximations.get(atom),
        about_equilibrium=True,
        as_variables=lyapunov.as_variables,
    )
    for each in core_conditions.clear(local, v, lyapunov.level):
        _require_positive(each, lyapunov.witnesses)

    # The field's error adds at most error_i |dV/dz_i| |z_j| to V', summed over i and j.
    z = v.context().gens()
    extras = [e * v.derivative(i) * each for i, e in enumerate(local.error) if e for each in z]
    for each in core_conditions.decrease(local, lyapunov.level - v):
        margin = lyapunov.margin * core_conditions.gauge(orders).project_to_context(
            each.constant.context()
        )
        rest = [_residual(each, v, lyapunov.witnesses) - margin, *extras]
        _require(
            all(core_conditions.weight(e, orders) >= 1 for p in rest for e, _ in terms(p))
            and sum(map(norm, rest)) < lyapunov.margin,
            f"'{each.name}' is not proved: V may not fall on its level set",
        )


def piece_walls(system: System, piece: Piece) -> list[Poly]:
    """The polynomials in z that are positive on a piece, besides level - u and the ball's."""
    walls = walls_on(system, piece.frame, piece.cuts)
    return list(piece_conditions.with_rim(walls, len(system.states), piece.rim).values())


def _residual(inequality: Inequality, u: Poly, witnesses: Mapping[str, Witness]) -> Poly:
    """The left side less what the witness shows is not negative on the inequality's set."""
    _require(inequality.name in witnesses, f"the witness of '{inequality.name}' is missing")
    residual = inequality.left_side(u)
    for name, multipliers in witnesses[inequality.name].items():
        _require(name in inequality.where, f"'{inequality.name}' may not assume '{name}'")
        for squares in multipliers:
            _require(
                all(len(monomial) == inequality.variables for monomial in squares.monomials),
                f"the witness of '{inequality.name}' is in other variables",
            )
            residual -= inequality.where[name] * squares.expanded(inequality.variables)
    return residual


def _require_positive(inequality: Inequality, witnesses: Mapping[str, Witness]) -> None:
    residual = _residual(inequality, 0 * inequality.constant, witnesses)
    _require(lower_bound(residual, inequality.states) > 0, f"'{inequality.name}' is not proved")


def _require_frame(frame: Frame) -> None:
    try:
        _ = frame.inverse
    except ZeroDivisionError as error:
        raise NotProvedError("its frame is singular") from error


def _require(holds: bool, otherwise: str) -> None:
    if not holds:
        raise NotProvedError(otherwise)


@contextmanager
def _within(part: str) -> Iterator[None]:
    try:
        yield
    except NotProvedError as error:
        raise NotProvedError(f"{part}: {error}") from error
