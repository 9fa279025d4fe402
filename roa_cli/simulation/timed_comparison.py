"""The region of a problem with `until` or `period`, beside the simulated one."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from roa_cli.compiled.stepping import RECOVERED, UNDECIDED
from roa_cli.errors import InputError
from roa_cli.simulation.falsifier import Falsifier
from roa_cli.simulation.requirements import examined
from roa_cli.trusted.arithmetic.box_unions import CUBE
from roa_cli.trusted.arithmetic.polynomial import Array, to_float
from roa_cli.trusted.statement import Statement

_ROOM = 1.25  # a factor on the box around the region
_MOST_TRIALS, _MOST_SAMPLES = 4, 8192  # of each point; and points, for a volume
_CAVEAT = (
    "Simulation tries finitely many signals, so it can only overestimate the robust region. It "
    "looks only in a box around the proved one."
)


class TimedComparison:
    """Points are offsets from the result's own origin, as (states, points)."""

    def __init__(self, statement: Statement, seed: int = 0) -> None:
        self.region, self._seed = statement.region, seed
        self.origin = np.array([to_float(c) for c in statement.equilibrium.point])
        self._falsifier = Falsifier(examined(statement.problem))
        self._shift = self.origin - self._falsifier.simulator.origin

    def _outcomes(self, points: Array) -> Array:
        """The worst of a few trials of each."""
        uncertainty = self._falsifier.uncertainty
        count = min(uncertainty.variety, _MOST_TRIALS)
        trials = uncertainty.drawn(np.tile(points.T + self._shift, (count, 1)))
        return np.asarray(self._falsifier.run(trials).outcomes.reshape(count, -1).max(axis=0))

    def are_good(self, points: Array) -> Array:
        return np.asarray(self._outcomes(points) == RECOVERED)

    @property
    def window(self) -> Array:
        """The least and the most of each state, as two rows. Raises InputError if it is empty."""
        ends = []
        for part in self.region.set.parts():
            axes, centre = part.frame.matrix, part.frame.offset(part.origin)
            half = (
                np.linalg.norm(axes, axis=1)
                if part.grid is None
                else to_float(CUBE) * abs(axes).sum(axis=1)
            )
            ends += [centre - half, centre + half]
        if not ends:
            raise InputError("this result has no region, as no starts are proved.")
        low, high = np.min(ends, axis=0), np.max(ends, axis=0)
        return np.asarray((low + high) / 2 + np.outer([-1, 1], high - low) / 2)

    def volume_error(self, plane: Sequence[int] | None, samples: int) -> dict[str, Any]:
        """With the keys of `volume_error.py`. A state that the starts fix stays fixed."""
        names, (low, high) = self.region.system.states, self.window
        wide = (high - low) > 1e-6 * self._falsifier.analysis.scales.working
        rows: list[int] = list(plane) if plane else np.flatnonzero(wide).tolist()
        half, count = (high - low)[rows] * _ROOM / 2, min(samples, _MOST_SAMPLES) if rows else 1
        points = np.tile((low + high)[:, None] / 2, count)
        points[rows] += half[:, None] * np.random.default_rng(self._seed).uniform(
            -1, 1, (len(rows), count)
        )
        outcomes, certified = self._outcomes(points), self.region.holds(points)
        suspects = points[:, certified & (outcomes > UNDECIDED)].T + self._shift
        found = self._falsifier.of_any(suspects.T)
        good = (outcomes == RECOVERED) | certified
        share, whole = certified.sum() / max(good.sum(), 1), float(np.prod(2 * half))
        middles = (self.origin + (low + high) / 2)[rows]
        return {
            "relative_error": 1 - share,
            "standard_error": float(np.sqrt(share * (1 - share) / max(good.sum(), 1))),
            "relative_error_range": [1 - share] * 2,
            "samples": count,
            "violations": len(suspects) if found else 0,
            "undecided": int((outcomes == UNDECIDED).sum()),
            "counterexamples": [found] if found else [],
            "certified_volume": whole * float(certified.mean()),
            "relative_error_without_level_set": 1 - share,
            "reference": {
                "method": "simulation",
                "sampling": "Monte Carlo",
                "volume": whole * float(good.mean()),
                "standard_error": whole * float(good.std() / count**0.5),
                "window": {
                    names[i]: [c - h, c + h] for i, c, h in zip(rows, middles, half, strict=True)
                },
                "seed": self._seed,
                "caveat": _CAVEAT,
            },
            **dict.fromkeys(("radius_share", "even_radius_share", "settles")),
            "plane": [names[i] for i in plane] if plane else None,
        }
