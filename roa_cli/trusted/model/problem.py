"""A validated problem."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

from flint import fmpq

from roa_cli.trusted.arithmetic.polynomial import Poly
from roa_cli.trusted.model.conventions import CURRENT, Conventions
from roa_cli.trusted.model.document import Document
from roa_cli.trusted.model.graph import Node
from roa_cli.trusted.model.reduction import Reduction
from roa_cli.trusted.model.scaling import Scaling
from roa_cli.trusted.model.system import System
from roa_cli.trusted.model.typed import Model, Relation


@dataclass(frozen=True)
class Method:
    """The settings that the user fixed. What is None is chosen automatically."""

    degree: int | None = None
    delta: fmpq | None = None
    q: Poly | None = None  # in the states
    alpha: fmpq | None = None
    radius_squared: fmpq | None = None
    multiplier_degrees: tuple[int, int] | None = None
    assume_core: bool = False
    perturbations_as_variables: bool = False
    symmetry: bool = True
    groups: tuple[tuple[int, ...], ...] | None = None  # of states


@dataclass(frozen=True)
class Fault:
    """The model under other parameters, in the same kept states."""

    during: Model
    before: Model | None  # None if that is the problem's own
    # By stage, if it changes a parameter: its typed model, and its algebraic equations.
    typed: Mapping[str, tuple[Model, tuple[Relation, ...]]] = field(default_factory=dict)
    objection: str = ""  # why these models may not describe the typed fault; then none is proved
    start: tuple[Node, ...] | None = None  # `fault.from`


@dataclass(frozen=True, repr=False)
class Problem:
    """A system, its limits and its settings. Only `name` and `states` are public."""

    name: str
    typed: Model
    reduction: Reduction  # whose model has the states that the proof is in
    method: Method
    data: dict[str, Any]  # under the file's keys, with formulas as text
    document: Document
    # By the key of `require`: a system whose constraints are those inequalities alone.
    required: Mapping[str, System] = field(default_factory=dict)
    warnings: tuple[str, ...] = ()  # on whatever may have been meant otherwise
    conventions: Conventions = CURRENT  # under which it was read
    algebraic: tuple[Relation, ...] = ()  # the equations with no derivative, as typed
    fault: Fault | None = None
    times: Mapping[str, Node] = field(default_factory=dict)  # `require.within` and `require.clears`
    until: Node | None = None
    units: Mapping[str, str] = field(default_factory=dict)  # labels, by name
    scaling: Scaling | None = None  # `require.scaled`, which the required starts have been through
    # Why it is refused as a new problem. A stored result still opens, as its proof is of the
    # formulas as they are read.
    refusals: tuple[str, ...] = ()
    typed_required: Mapping[str, tuple[Relation, ...]] = field(default_factory=dict)
    # The Python function or system that the formulas were traced from, for the last look.
    original: Any = field(default=None, compare=False)

    @property
    def questions(self) -> tuple[str, ...]:
        """The keys of `require` that get an answer."""
        return (*self.required, *self.times)

    @property
    def is_timed(self) -> bool:
        """Whether it has `until` or `period`, and so needs no equilibrium."""
        return bool(self.typed.time)

    @property
    def states(self) -> tuple[str, ...]:
        """In the order of `states`; or else as typed, and then the algebraic ones."""
        return self.typed.states

    @property
    def kept(self) -> tuple[str, ...]:
        return self.reduction.model.states

    @property
    def implicit(self) -> tuple[int, ...]:
        """The places, among the kept states, of the algebraic unknowns that no formula gives."""
        return tuple(k for k, i in enumerate(self.reduction.kept) if i in self.typed.algebraic)

    @cached_property
    def system(self) -> System:
        return self.conventions.system_of(self.reduction.model)

    def __repr__(self) -> str:
        return f"Problem(name={self.name!r}, states={self.states!r})"
