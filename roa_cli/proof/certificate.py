"""What a proof consists of. Nothing here is believed until the checker has passed it."""

from collections.abc import Mapping
from dataclasses import dataclass
from enum import StrEnum

from flint import fmpq

from roa_cli.algebra.polynomial import Poly
from roa_cli.algebra.squares import Witness
from roa_cli.conditions.enclosure import Approximation
from roa_cli.conditions.frame import Frame, Vector


class Status(StrEnum):
    CERTIFIED = "certified"
    CONDITIONAL = "conditional"


@dataclass(frozen=True)
class Coordinate:
    """One state of the equilibrium: a rational, the typed formula, or a root near a rational."""

    value: fmpq | None  # None for the formula as typed
    radius: fmpq


@dataclass(frozen=True)
class Lyapunov:
    """The set {|z| <= 1, v(z) <= level}, for x = equilibrium + axes z."""

    axes: tuple[Vector, ...]
    v: Poly
    level: fmpq
    orders: tuple[int, ...]
    margin: fmpq
    as_variables: bool
    approximations: Mapping[int, Approximation]  # by atom
    witnesses: Mapping[str, Witness]  # by inequality


@dataclass(frozen=True)
class Core:
    """The set {q(x) < alpha}. Without a Lyapunov function it is assumed to be attracted."""

    q: Poly
    alpha: fmpq
    lyapunov: Lyapunov | None


@dataclass(frozen=True)
class Piece:
    """The set {u(z) < level} within the frame, its rim, its cuts and the constraints."""

    frame: Frame
    rim: fmpq
    cuts: tuple[Poly, ...]  # in x
    u: Poly
    level: fmpq
    delta: fmpq
    exits_only: bool
    as_variables: bool
    approximations: Mapping[int, Approximation]
    witnesses: Mapping[str, Witness]


@dataclass(frozen=True)
class Certificate:
    equilibrium: tuple[Coordinate, ...]
    core: Core
    pieces: tuple[Piece, ...]
