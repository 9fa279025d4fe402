"""What a proof consists of. Nothing here is believed until the checker has passed it."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from enum import StrEnum
from typing import Protocol, runtime_checkable

from flint import fmpq

from roa_cli.trusted.arithmetic.polynomial import Interval, Poly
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
    """A tree of boxes that are followed in two legs. The rest is as in a paving."""

    tree: str
    metric: Frame
    decay_rate: fmpq
    steps: int


@dataclass(frozen=True)
class Clearing:
    """Faults of up to the required duration lead back into the region."""

    start: tuple[Coordinate, ...]  # the equilibrium before the fault, unless that is the problem's
    span: fmpq  # the durations that the trees cover
    covers: tuple[FlowpipeCover, ...]  # one a case


@dataclass(frozen=True)
class Deadline:
    """Cores that keep to `settles`, and how the required starts reach them."""

    cases: tuple[Case, ...]
    covers: tuple[FlowpipeCover, ...]


@dataclass(frozen=True)
class Certificate:
    """The region is the union of the cases' intersection, the network and the unit ellipsoid."""

    equilibrium: tuple[Coordinate, ...]
    cases: tuple[Case, ...]
    network: Network | None = None
    ellipsoid: Quadratic | None = None
    box: Inclusion | None = None
    starts: Inclusion | None = None
    clearing: Clearing | None = None
    deadline: Deadline | None = None

    @property
    def pieces(self) -> tuple[Record, ...]:
        return tuple(piece for case in self.cases for piece in case.outer)

    @property
    def is_moving(self) -> bool:
        """Whether its equilibrium is only that of the middles of the ranges."""
        invariant_sets = all(case.core.is_moving for case in self.cases)
        return (
            invariant_sets
            and self.ellipsoid is None
            and (self.network is None or self.network.moving)
        )
