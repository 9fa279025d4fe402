"""The function or system that a user gave, and whether the traced formulas agree with it."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field

import numpy as np

from roa_cli.errors import InputError
from roa_cli.trusted.arithmetic.polynomial import Array, to_float
from roa_cli.trusted.model.balls import constant_value
from roa_cli.trusted.model.floating import InFloats
from roa_cli.trusted.model.problem import Problem
from roa_cli.trusted.model.roundings import as_rounded
from roa_cli.trusted.model.tokens import plain
from roa_cli.trusted.model.typed import Model
from roa_cli.trusted.rules.requirements.inclusion import plain_limits

_POINTS, _SPREADS = 96, (1e-3, 1e3)  # the latter beside each state's value, or 1
_TOLERANCE = 1e-7
_NUDGE = 1e-13  # of each input: what this changes in a formula may be rounding


@dataclass(frozen=True)
class Original:
    """Inputs are a model's states, its perturbations and any controller's outputs, by points."""

    section: str  # `dynamics` or `next`
    function: Callable[..., Array]  # of the time, the states, and the further arguments by name
    states: int  # the model's first so many; a controller's come after them
    further: tuple[str, ...]
    outputs: Mapping[str, int] = field(default_factory=dict)  # by name: places among its values

    @np.errstate(all="ignore")
    def values(self, model: Model, inputs: Array) -> Array:
        """Its rates or next values, and its outputs. NaN where it has none, and inf on overflow."""
        nodes = [model.named[plain(name)] for name in self.further]
        for name in (k for k, node in zip(self.further, nodes, strict=True) if node.size > 1):
            raise InputError(f"problem: {self.section}: its argument {name} must be one number.")
        further = np.broadcast_to(InFloats(nodes)(inputs), (len(nodes), inputs.shape[1]))
        rows = [*range(self.states), *self.outputs.values()]
        found = np.full((len(rows), inputs.shape[1]), np.nan)
        times = np.zeros(inputs.shape[1]) if model.clock is None else inputs[model.clock]
        for k, (t, x, named) in enumerate(
            zip(times, inputs[: self.states].T, further.T, strict=True)
        ):
            try:
                values = self.function(
                    float(t), x.copy(), **dict(zip(self.further, named, strict=True))
                )
                found[:, k] = np.array(values, float).ravel()[rows]
            except OverflowError:
                found[:, k] = np.inf
            except Exception:  # whatever the user's code raises, it has no value there
                continue
        return found

    def rates(self, model: Model, inputs: Array) -> Array:
        """In place of the model's formulas, which for a map give each state's increment."""
        found = np.zeros((len(model.states), inputs.shape[1]))
        found[: self.states] = self.values(model, inputs)[: self.states]
        found[: self.states] -= inputs[: self.states] * (self.section == "next")
        return found

    def require_agreement(self, problem: Problem, states: Array | None = None) -> None:
        """At these states; or else near the equilibrium, far from it, and across the limits of the
        constraints and of the starts. Raises InputError.
        """
        model, random = as_rounded(problem.typed), np.random.default_rng(0)
        states = _trial_states(problem, random) if states is None else states
        ends = np.reshape(
            [float(constant_value(e)[0]) for r in model.ranges for e in r], (-1, 2, 1)
        )
        shares = random.random((len(ends), states.shape[1]))
        inputs = np.vstack([states, ends[:, 0] + (ends[:, 1] - ends[:, 0]) * shares])
        is_allowed = (InFloats([g.slack for g in model.constraints])(inputs) > 0).all(axis=0)
        if model.sampling:
            inputs = np.vstack([inputs, np.nan_to_num(InFloats(model.sampling.outputs)(inputs))])
        true, (traced, nudged) = (
            self.values(model, inputs),
            (self._formulas(model, each) for each in (inputs, inputs * (1 + _NUDGE))),
        )
        if not np.isfinite(true).all(axis=0).any():
            raise InputError(
                f"problem: {self.section}: it has no value at any point that was tried."
            )
        with np.errstate(all="ignore"):
            sizes = abs(true) + 1e-4 * abs(true).max(axis=0) + 1e-6 * abs(states).max(axis=0)
            differs = ~(abs(true - traced) <= _TOLERANCE * sizes + abs(nudged - traced))
        differs &= np.isfinite(true).all(axis=0) | (
            np.isnan(true) & np.isfinite(traced).all(axis=0) & is_allowed
        )
        for k, i in np.argwhere(differs.T)[:1]:
            name = [*model.states[: self.states], *self.outputs][i]
            at = ", ".join(
                f"{x} = {v:.6g}" for x, v in zip(model.states, states[:, k], strict=True)
            )
            gives = "has no value" if np.isnan(true[i, k]) else f"gives {true[i, k]:.9g}"
            raise InputError(
                f"problem: {self.section}: the traced formula for {name} gives {traced[i, k]:.9g} "
                f"at {at}, and the function {gives}. It must depend on its arguments alone, with "
                "no memory and nothing random."
            )

    def _formulas(self, model: Model, inputs: Array) -> Array:
        rates = (model.sampling.rates if model.sampling else model.dynamics)[: self.states]
        found = InFloats([*rates, *(model.named[plain(name)] for name in self.outputs)])(inputs)
        found = found + np.zeros(inputs.shape[1])
        found[: self.states] += inputs[: self.states] * (self.section == "next")
        return found


def _trial_states(problem: Problem, random: np.random.Generator) -> Array:
    guess = np.array([[float(constant_value(each)[0])] for each in problem.typed.guess])
    spread = np.where(guess, abs(guess), 1) * np.geomspace(*_SPREADS, _POINTS)
    found = [guess + spread * random.standard_normal(spread.shape)]
    for system in filter(None, (problem.system, problem.required.get("starts"))):
        ends = guess + np.hstack([-spread[:, [_POINTS // 2]], spread[:, [_POINTS // 2]]])
        for (i, side), limit in plain_limits(system).items():
            ends[problem.reduction.kept[i], int(side > 0)] = to_float(limit)
        shares = random.beta(0.5, 0.5, spread.shape)  # which crowd towards the limits
        found.append(ends[:, :1] + (ends[:, 1:] - ends[:, :1]) * shares)
    return np.hstack(found)
