"""The simulated margins of many designs, for a search among them."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from functools import lru_cache, partial

import numpy as np

from roa_cli.errors import InputError, NotProvedError
from roa_cli.questions.margins import changed_together, value_of
from roa_cli.simulation.designs import Bench
from roa_cli.trusted.arithmetic.polynomial import Array
from roa_cli.trusted.model.document import Key
from roa_cli.trusted.model.problem import Problem
from roa_cli.trusted.rules.requirements.stated_margin import STARTS

_SLIVER = 1e-6  # of a parameter's size: the range that makes it an input, and changes nothing else
_FACTORS, _SHORTEST = (2.0**-6, 2.0**8), 2.0**-16  # the latter of the longest fault
_HALVINGS, _HALVINGS_OF_A_PARAMETER = 11, 7
_FIRST_STRIDE = 2.0**-9  # of the whole way


class SimulatedMargins:
    """Each is a share of the way from the least margin that is tried to the most; or -1 if the
    design fails even there. A design is a row of the values of the `names`.

    The scales of a simulation are those of the design `anchor`. If the problem cannot take the
    parameters as inputs, as it cannot take a period, then each design is read as a problem.
    """

    def __init__(
        self, problem: Problem, names: Sequence[str], anchor: Array, of: str, to: float | None
    ) -> None:
        self._problem, self._names, self._of, self._to = problem, names, of, to
        self._anchor, self._bench = tuple(anchor.tolist()), lru_cache(512)(self._new_bench)
        self._rows = np.zeros(0, int)  # of the trials that have been learnt
        self.has_inputs = True
        self.has_inputs = self._bench(0.0, self._anchor) is not None

    def _new_bench(self, share: float, design: tuple[float, ...]) -> Bench | None:
        """None if the problem has no sense there."""
        changes: dict[Key, object] = {}
        for name, value in zip(self._names, design, strict=True):
            changes["parameters", name] = None if self.has_inputs else repr(value)
            if self.has_inputs:
                half = _SLIVER * (abs(value) or 1)
                changes["uncertain_parameters", name] = [
                    f"{value:.9g} {s} {half:.1g}" for s in "-+"
                ]
        if self._to is not None:
            changes["parameters", self._of] = f"{self.value_at(share):.6g}"
        elif self._of == STARTS:
            changes["require", "scaled"] = None
        with suppress(InputError, NotProvedError):
            return Bench(
                changed_together(self._problem, changes), self._names if self.has_inputs else ()
            )
        return None

    def value_at(self, share: float) -> float:
        """Of a factor on the starts, or of a parameter."""
        if self._to is None:
            return float(_FACTORS[0] * (_FACTORS[1] / _FACTORS[0]) ** share)
        return (start := value_of(self._problem, self._of)) + share * (self._to - start)

    def _groups(
        self, designs: Array, shares: Array
    ) -> Mapping[tuple[float, tuple[float, ...]], list[int]]:
        """The designs that share each bench."""
        found: dict[tuple[float, tuple[float, ...]], list[int]] = {}
        for k, (design, share) in enumerate(zip(designs.tolist(), shares.tolist(), strict=True)):
            key = share * (self._to is not None), self._anchor if self.has_inputs else tuple(design)
            found.setdefault(key, []).append(k)
        return found

    def _fail(self, designs: Array, shares: Array) -> Array:
        found = np.ones(len(designs), bool)
        for key, rows in self._groups(designs, shares).items():
            if (bench := self._bench(*key)) is None:
                continue
            bench.include(self._rows)
            fail: Callable[..., Array] = partial(
                bench.fail, designs[rows] if self.has_inputs else designs[rows, :0]
            )
            if self._to is not None:
                found[rows] = fail()
            elif self._of == STARTS:
                found[rows] = fail(factors=np.array([*map(self.value_at, shares[rows])]))
            else:
                found[rows] = fail(durations=bench.longest_fault * _SHORTEST ** (1 - shares[rows]))
        return found

    def __call__(self, designs: Array, least: Array | None = None) -> Array:
        """A design that fails at its own `least` share gets -1 from that one simulation. The others
        are sought from there upwards, in strides that grow, as most are only a little better.
        """
        whole = 2 ** (_HALVINGS if self._to is None else _HALVINGS_OF_A_PARAMETER)
        low = np.zeros(len(designs)) if least is None else np.maximum(least, 0) * whole
        has_failed = self._fail(designs, low / whole)
        high = np.where(has_failed, low + 1, whole)
        strides = np.where(low > 0, max(_FIRST_STRIDE * whole, 1), whole)
        while len(rows := np.flatnonzero(high - low > 1)):
            tried = np.minimum(low + strides, (low + high) // 2)[rows]
            fails = self._fail(designs[rows], tried / whole)
            high[rows[fails]], low[rows[~fails]] = tried[fails], tried[~fails]
            strides *= 4
        return np.where(has_failed, -1.0, low / whole)

    def learn(self, design: Array, share: float) -> bool:
        """Whether other trials of the falsifier fail within this margin. Some are then added."""
        ((key, _),) = self._groups(design[None], np.array([share])).items()
        if (bench := self._bench(*key)) is None:
            return False
        factor = self.value_at(share) if self._to is None and self._of == STARTS else 1.0
        added = bench.failing_trials(design if self.has_inputs else design[:0], factor)
        self._rows = np.append(self._rows, added)
        return bool(len(added))
