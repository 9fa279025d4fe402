"""What a proof consists of. Nothing here is believed until the checker has passed it."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from enum import StrEnum
from typing import Any, Protocol, runtime_checkable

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
    enclosures: Mapping[int, Any] = field(default_factory=dict)  # format 1's, in place of cells

    @property
    def numbers(self) -> int:
        found = (each for witness in self.witnesses.values() for each in witness.values())
        return sum(len(row) for multipliers in found for each in multipliers for row in each.rows)


@dataclass(frozen=True)
class Lyapunov:
    """The set {|z| <= 1, v(z) <= level}, for x = equilibrium + axes z, which is attracted."""

    axes: tuple[Vector, ...]
    v: Poly
    level: fmpq
    orders: tuple[int, ...]
    margin: fmpq
    evidence: Evidence


@dataclass(frozen=True)
class Decay:
    """On a trap, w changes by at most rate (limit - w). Its evidence has no cells of its own."""

    w: Poly
    rate: fmpq
    limit: fmpq
    evidence: Evidence


@dataclass(frozen=True)
class Bound:
    """One side of one state, in units of the frame's reach from its centre, is at most w."""

    state: int
    side: int
    decay: Decay


@dataclass(frozen=True)
class Contraction:
    """Within a box, the distance |metric (x - y)| between trajectories shrinks at a rate."""

    box: tuple[Interval, ...]
    metric: tuple[Vector, ...]
    rate: fmpq
    divisions: int  # of each uncertain parameter's range
    points: tuple[Vector, ...]  # near the equilibrium, for each combination of those parts


@dataclass(frozen=True)
class Trap:
    """The set {|z| <= 1, v.w(z) <= level}, which no trajectory leaves."""

    frame: Frame
    level: fmpq
    v: Decay
    evidence: Evidence
    bounds: tuple[Bound, ...] = ()
    contraction: Contraction | None = None


@dataclass(frozen=True)
class Funnel:
    """The frame's ball, nearly to its rim, on which |z| falls until it is at most `inner`."""

    frame: Frame
    inner: fmpq  # 1 if its rays reach the rim, and then it needs no tree
    tree: str  # of the boxes that show it
    rays: tuple[str, ...] = ()  # if it falls on to the equilibrium: a tree for each face of a cube


@dataclass(frozen=True)
class Basin:
    """The frame's ball, nearly to its rim, around which trajectories approach each other."""

    frame: Frame
    rate: fmpq
    moving: bool  # whether the perturbations move the equilibrium
    divisions: int  # of each uncertain parameter's range
    points: tuple[Vector, ...]  # in z, for each combination of those: a point, then its slopes


@dataclass(frozen=True)
class Core:
    """The set {q(x) < alpha}, within the set of its proof. With none, it is assumed attracted."""

    q: Poly
    alpha: fmpq
    proof: Lyapunov | Trap | Funnel | Basin | None

    @property
    def is_trap(self) -> bool:
        """Whether the equilibrium may move within its set."""
        if isinstance(self.proof, Basin):
            return self.proof.moving
        return isinstance(self.proof, Trap) or (
            isinstance(self.proof, Funnel) and not self.proof.rays
        )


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
    """Where a stage's u need not fall: {q(z) < alpha} within its walls, in an earlier piece."""

    q: Poly
    alpha: fmpq


@dataclass(frozen=True)
class Surrogate:
    """Simple formulas that the networks' signals follow on a piece, to within `errors`."""

    steps: tuple[str, ...]  # a1, a2, ...: of the states x1, x2, ... The last are the fits.
    errors: tuple[fmpq, ...]
    tree: str  # of the boxes that show it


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
    hole: Hole | None = None  # of a stage
    # These two are for rules of `legacy/`.
    tree: str = ""
    surrogate: Surrogate | None = None

    @property
    def rule(self) -> str:
        if self.tree or self.surrogate:
            return "halving" if self.tree else "surrogate"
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
        """Without the stages that later pieces cover."""
        return self.pieces if self.shown is None else tuple(self.pieces[k] for k in self.shown)


@dataclass(frozen=True)
class Energy:
    """Integrals of the gains, which join a quadratic as potential energy joins kinetic."""

    weights: Vector  # one a gain
    outer: tuple[Vector, ...]  # the metric of a larger ellipsoid, which holds the trajectories


@dataclass(frozen=True)
class Quadratic:
    """|metric (x - equilibrium)| falls, whatever the gains of `trusted/conditions/sectors.py` are; or
    else its energy does.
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
class Journey:
    """A tree of boxes that are followed in two legs. The rest is as in a paving."""

    tree: str
    metric: Frame
    pace: fmpq
    steps: int


@dataclass(frozen=True)
class Clearing:
    """Faults of up to the required duration lead back into the region."""

    start: tuple[Coordinate, ...]  # the equilibrium before the fault, unless that is the problem's
    span: fmpq  # the durations that the trees cover
    journeys: tuple[Journey, ...]  # one a case


@dataclass(frozen=True)
class Deadline:
    """Cores that keep to `settles`, and how the required starts reach them."""

    cases: tuple[Case, ...]
    journeys: tuple[Journey, ...]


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
        traps = all(case.core.is_trap for case in self.cases)
        return traps and self.ellipsoid is None and (self.network is None or self.network.moving)
