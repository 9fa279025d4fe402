"""What a proof consists of. Nothing here is believed until the checker has passed it."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from enum import StrEnum
from typing import Any, Protocol, runtime_checkable

from flint import fmpq

from roa_cli.trusted.arithmetic.polynomial import Array, Interval, Poly
from roa_cli.trusted.arithmetic.sums_of_squares import Witness
from roa_cli.trusted.conditions.cells import Cell
from roa_cli.trusted.conditions.frame import Frame, Vector

MOST_STEPS = 1 << 20  # validated ones, that any one box may take


class Status(StrEnum):
    CERTIFIED = "certified"
    CONDITIONAL = "conditional"


class Claim(StrEnum):
    CONVERGES = "converges"
    SETTLES = "settles"
    SAFE = "safe"  # the constraints hold until `require.until`


class Answer(StrEnum):
    """To a requirement. Only the first is a claim."""

    PROVED = "proved"
    REFUTED = "refuted"
    OPEN = "open"


@dataclass(frozen=True)
class Coordinate:
    """One state of the equilibrium: a rational, the typed formula, or a root near a rational."""

    value: fmpq | None  # None for the formula as typed
    radius: fmpq


@dataclass(frozen=True)
class Evidence:
    """How the system is enclosed on a frame, and why some inequalities hold there."""

    as_variables: bool = False
    cells: tuple[Cell, ...] = ()
    witnesses: Mapping[str, Witness] = field(default_factory=dict)  # by inequality
    slopes: Mapping[int, Poly] = field(default_factory=dict)  # by state

    @property
    def numbers(self) -> int:
        found = (each for witness in self.witnesses.values() for each in witness.values())
        return sum(len(row) for multipliers in found for each in multipliers for row in each.rows)


@dataclass(frozen=True)
class Verdict:
    status: Status
    claim: Claim
    settles: tuple[Interval, ...] | None  # holds every limit point; None if that is the equilibrium
    # Where the rule finds them: the least and the most of each of `Model.watched`, as two rows.
    throughout: Array | None = field(default=None, compare=False)
    in_the_end: Array | None = field(default=None, compare=False)


@dataclass(frozen=True)
class Stepping:
    """How sets are followed. It decides only how well. Times count a sampled loop's periods."""

    metric: Frame  # in which remainders are measured
    decay_rate: float  # the slowest rate that matters, which guides the steps' lengths
    steps: int  # that any one leg of a flowpipe may take
    growth: float = math.inf  # the most by which a remainder is inflated, in a unit of time
    longest: float = math.inf  # step
    elimination: int = 0  # the order for `equations.eliminated`; or 0, for Cramer's rule
    hurry: float = 0.5  # the error that a step's length may add, as a share of the rest
    calm: float = (
        0.0  # the time before which `growth` does not bind, as a transient's errors are brief
    )


class CoreProof(Protocol):
    """A core's set of any kind. It is a frozen dataclass, which only its module in `rules/cores/`
    looks into.
    """

    @property
    def rule(self) -> str: ...

    @property
    def is_moving(self) -> bool:
        """Whether the equilibrium may move within the set."""


@dataclass(frozen=True)
class Core:
    """The set {q(x) < alpha}, within the set of its proof. With none, it is assumed attracted."""

    q: Poly
    alpha: fmpq
    proof: CoreProof | None

    @property
    def is_moving(self) -> bool:
        return self.proof is not None and self.proof.is_moving


class Record(Protocol):
    """A piece of any kind: a set from which every trajectory reaches the core or an earlier piece.

    It is a frozen dataclass, which only its module in `rules/` looks into.
    """

    @property
    def rule(self) -> str: ...

    @property
    def frame(self) -> Frame: ...

    @property
    def leads_to(self) -> tuple[int, ...]:
        """The earlier pieces, by their positions."""


@runtime_checkable
class HasLevel(Record, Protocol):
    """A piece that is {u(z) < level}, within its walls."""

    @property
    def u(self) -> Poly: ...

    @property
    def level(self) -> fmpq: ...


@dataclass(frozen=True)
class Hole:
    """Where an annular step's u need not fall: {q(z) < alpha} within its walls, in an earlier
    piece.
    """

    q: Poly
    alpha: fmpq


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
    evidence: Evidence
    whole_walls: tuple[str, ...] = ()  # those beyond which u >= 1 throughout, despite `exits_only`
    leads_to: tuple[int, ...] = ()  # earlier pieces, by their positions; besides the core
    hole: Hole | None = None  # of an annular step

    @property
    def rule(self) -> str:
        return "stage" if self.hole else "squares"


@dataclass(frozen=True)
class Case:
    """The union of a core and its pieces, for one box of the uncertain parameters."""

    core: Core
    pieces: tuple[Record, ...]  # in the order in which they are proved
    ranges: Mapping[str, Interval] = field(default_factory=dict)  # as typed, if absent
    shown: tuple[int, ...] | None = (
        None  # those that make the region, largest first; by default all
    )

    @property
    def outer(self) -> tuple[Record, ...]:
        """Without the annular steps that later pieces cover."""
        return self.pieces if self.shown is None else tuple(self.pieces[k] for k in self.shown)


@dataclass(frozen=True)
class Energy:
    """Integrals of the gains, which join a quadratic as potential energy joins kinetic."""

    weights: Vector  # one a gain
    outer: tuple[Vector, ...]  # the metric of a larger ellipsoid, which holds the trajectories


@dataclass(frozen=True)
class Quadratic:
    """|metric (x - equilibrium)| falls, whatever the gains of `trusted/conditions/sectors.py` are;
    or else its energy does.
    """

    metric: tuple[Vector, ...]
    multipliers: Vector  # one a gain
    energy: Energy | None = None


@dataclass(frozen=True)
class Round:
    """A proof for each group of a network, given that the others are within a box."""

    box: Mapping[int, Interval]  # by state
    proofs: tuple["Certificate", ...]
    chosen: tuple[int, ...]  # each group's proof; those that are alike share one


@dataclass(frozen=True)
class Network:
    """The product of the regions of the first round. Later rounds narrow where it settles."""

    groups: tuple[tuple[int, ...], ...]
    opaque: bool  # whether a function of two groups' states is taken whole as a perturbation
    rounds: tuple[Round, ...]
    closure: Quadratic | None = None  # which falls on a box around where the last round settles
    moving: bool = False


@dataclass(frozen=True)
class Inclusion:
    """How a box is halved until each part is seen to be in the region, or not to be a start."""

    member: int  # of the region's union
    splits: tuple[int, ...]  # the state of each halving, depth first
    box: tuple[Interval, ...] = ()  # around the required starts


@dataclass(frozen=True)
class FlowpipeCover:
    """A tree of cells, each of which is followed. Its variables are the first `wide` axes of the
    cube, and then the uncertain parameters.
    """

    cube: Frame  # the states with |z_i| <= 1/4
    wide: int
    slabs: tuple[tuple[float, ...], ...]  # further directions along which cells are cut
    tree: str
    stepping: Stepping
    leads_to: tuple[int, ...] = ()  # pieces of its case, besides the core
    into_ellipsoid: bool = False  # whether the certificate's ellipsoid is a target too

    @property
    def is_whole(self) -> bool:
        return "?" not in self.tree


@dataclass(frozen=True)
class Clearing:
    """Faults of up to the required duration lead back into the region."""

    start: tuple[Coordinate, ...]  # the equilibrium before the fault, unless that is the problem's
    span: fmpq  # the durations that the trees cover
    covers: tuple[FlowpipeCover, ...]  # one a case
    is_moving: bool = False  # whether uncertain parameters move that equilibrium


@dataclass(frozen=True)
class Certificate:
    """The region is the union of the cases' intersection, the network, the required starts that
    are followed, and the unit ellipsoid.
    """

    equilibrium: tuple[Coordinate, ...]
    cases: tuple[Case, ...]
    network: Network | None = None
    ellipsoid: Quadratic | None = None
    box: Inclusion | None = None
    starts: Inclusion | None = None
    clearing: Clearing | None = None
    covers: tuple[FlowpipeCover, ...] = ()  # of the required starts, one a case
    archived: Any = None  # what only an earlier format has

    @property
    def pieces(self) -> tuple[Record, ...]:
        return tuple(piece for case in self.cases for piece in case.outer)

    @property
    def is_moving(self) -> bool:
        """Whether its equilibrium is only that of the middles of the ranges."""
        return (
            all(case.core.is_moving for case in self.cases)
            and self.ellipsoid is None
            and (self.network is None or self.network.moving)
        )
