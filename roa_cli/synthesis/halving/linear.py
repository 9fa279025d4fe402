"""Proposing a piece of a flow by a linear program on samples, and proving it by halving boxes.

The piece is {w > 0}, for w = 1 - u. At each sample outside what is already proved, for each
extreme perturbation, either w <= -m, or w rises: w' >= m delta. That is no convex condition, so
each sample gets one half-plane through the corner where the two meet:

    maximise  a weighted mean of w over the attracted samples that are still missed
    with      cos(a) (w' / delta - m) >= sin(a) (w + m)    at each sample, for its own angle a,
              w <= 1, and a bound on each coefficient.

An angle of 45 degrees gives Zubov's inequality, and one of 90 a state that fails, or leaves by a
wall. After each solve, every angle turns to give its sample the most room, and the points where the
condition fails join the samples.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from math import prod

import numpy as np
from flint import fmpq, fmpz_poly
from numpy.polynomial import chebyshev

from roa_cli.algebra.ball import exponents
from roa_cli.algebra.polynomial import Array, Evaluator, Poly, ring, rounded
from roa_cli.analysis.ellipsoid import Ellipsoid, even_ball, even_directions
from roa_cli.proof.certificate import Evidence, Piece
from roa_cli.proof.halving import Falling
from roa_cli.proof.parts import Combination
from roa_cli.proof.pieces import piece_part, walls_of
from roa_cli.sos.linear import minimised
from roa_cli.synthesis.frames import window_cuts
from roa_cli.synthesis.halving.trees import halved
from roa_cli.synthesis.holdings import Holdings

_RIM = fmpq(127, 128)
_SAMPLES_A_TERM, _TESTS_A_TERM = 4, 200
_LARGEST_COEFFICIENT = 300.0  # so that rounding stays far below the margin
_MARGINS = (0.002, 0.004, 0.015)  # m, by the number of states: a smaller one takes more boxes
_TURNS, _REPAIRS = 4, 18  # solves that turn the angles, and that only add samples
_MOST_TURNS, _WORTH_A_TURN = 14, 0.04  # more, while each gains this share of the miss
_DESCENTS, _WEAK = (
    2,
    0.15,
)  # rounds of the search for a low rate; and one that is too near 0, over w
_RAISES = 2  # of the level, above the points at which halving fails
_MARGIN_GROWTH, _TRUST_DECAY = 1.12, 0.7  # in each repair
_TIGHTENED = 13  # repairs, after which those two stay
_TRUSTED, _TRUSTED_TO_TURN = 0.06, 0.15  # how far w may move
_KEPT = 0.93  # of what the last solve held: with less, a turn is made again within that
_LEAST_ANGLE = 0.5  # so that w has no flat top, on which it could fall between the samples
_REPAIR_ANGLE = 0.35  # a repair asks little, so that it need change little
_GRIDS = (15, 60, 400, 1e4)  # cells a unit of z, by which samples are kept apart
_ADDED = 250  # samples, in one round
_TOLERATED = 0.01  # of what the piece adds, which a higher level may give up
_NEAR = 0.15  # in w: the samples that the objective stresses
_INSIDE = 0.03  # of its distance from the core: how deep a sample must lie in what is proved
_ON_A_WALL = 3e-3  # an undecided box this small, with its centre beyond a wall, lies on it
_MOST_EXTREMES = 8
_STEP = 1e-100


@dataclass(frozen=True)
class Patch:
    """Where a piece is sought. Points are offsets."""

    ellipsoid: Ellipsoid
    wanted: Array  # attracted, and still missed
    failing: Array
    paths: Array  # along trajectories from those that are wanted
    rate: float  # delta
    by_speed: float  # the power of the speed by which delta grows
    mirrored: bool = False  # then it has the system's sign symmetries, and so will w


@dataclass
class _Samples:
    """Tables have a row for each point, and a column for each member of the basis."""

    values: Array  # where w must rise, or be low
    rates: Array  # over delta
    angles: Array
    low: Array  # where it must be low
    capped: Array
    aims: Array
    tests: Array  # many more points, in z, at which a solution is tried
    exits: Array


class LinearProgram:
    def __init__(self, holdings: Holdings, patch: Patch, degree: int) -> None:
        analysis = self._analysis = holdings.analysis
        self._holdings, self._patch, self._degree, n = holdings, patch, degree, analysis.states
        self._earlier = holdings.shown()
        self._proved = [holdings.core_part, *(each.part for each in self._earlier)]
        frame, cuts = analysis.frame(patch.ellipsoid), window_cuts(analysis, holdings.sample.window)
        one = ring(n).constant(1)
        self._piece = Piece(frame, _RIM, tuple(cuts), one, fmpq(1), fmpq(0), False, Evidence())
        self._frame = Ellipsoid(frame.offset(analysis.anchor.point), frame.matrix)
        self._inverse, self._random = np.linalg.inv(frame.matrix), np.random.default_rng(0)
        walls = list(walls_of(analysis.system, self._piece).values())
        self._walls = Evaluator(walls)
        self._normals = Evaluator([g.derivative(i) for g in walls for i in range(n)])
        kind = analysis.scales.symmetry.kind
        members = [e for e in exponents(n, degree) if not (patch.mirrored and kind(e))]
        self._powers = np.array(members).T
        self._margin = _MARGINS[n - 1]
        self._extremes = analysis.extremes[:, :: -(-analysis.extremes.shape[1] // _MOST_EXTREMES)]
        self._far = np.quantile(
            holdings.distance(holdings.sample.points[:, holdings.sample.attracted]), 0.3
        )

    @cached_property
    def _speed(self) -> float:
        """In z, along the paths. Where the flow is faster, w must rise faster, to keep a margin."""
        velocity = self._analysis.flow.velocity(self._patch.paths, self._extremes[:, :1])
        return float(np.nanmedian(np.linalg.norm(self._inverse @ velocity, axis=0))) or 1.0

    def _located(self, offsets: Array) -> Array:
        z = self._inverse @ (offsets - self._frame.centre[:, None])
        return z[:, (z * z).sum(axis=0) < 1]

    def _table(self, z: Array) -> Array:
        """(points, members): the products of Chebyshev polynomials."""
        return prod(
            chebyshev.chebvander(v, self._degree)[:, k]
            for v, k in zip(z, self._powers, strict=True)
        )  # type: ignore[return-value]

    def _values(self, coefficients: Array, z: Array) -> Array:
        tensor = np.zeros((self._degree + 1,) * len(z))
        tensor[tuple(self._powers)] = coefficients
        if not z.size:
            return z[0]
        found = chebyshev.chebvander(z[0], self._degree) @ tensor.reshape(len(tensor), -1)
        for v in z[1:]:
            found = np.einsum(
                "pk,pkr->pr",
                chebyshev.chebvander(v, self._degree),
                found.reshape(len(v), len(tensor), -1),
            )
        return found[:, 0]

    def _nudged(self, z: Array, d: Array) -> Array:
        """z with its velocity over delta as a tiny imaginary part, which differentiates
        along it.
        """
        x = self._frame.place(z)
        rate = self._patch.rate * np.minimum(self._holdings.distance(x) / self._far, 1) ** 2
        velocity = self._inverse @ self._analysis.flow.velocity(x, d)
        rate *= (np.linalg.norm(velocity, axis=0) / self._speed) ** self._patch.by_speed
        return z + 1j * _STEP * velocity / (rate + 1e-200)

    def _is_safe(self, z: Array) -> Array:
        flow, x = self._analysis.flow, self._frame.place(z)
        found = flow.allows(x) & (self._walls(z) > 0).all(axis=0) & ((z * z).sum(axis=0) < 1)
        for d in self._extremes.T[:, :, None]:
            found &= np.isfinite(flow.velocity(x, d)).all(axis=0) & flow.is_regular(x, d)
        return found

    def _is_open(self, z: Array, depth: float = _INSIDE) -> Array:
        """Neither well within what is proved, nor well beyond an edge."""
        x, union, n = self._frame.place(z), Combination(self._proved), len(z)
        home = self._holdings.core_part.frame.offset(self._analysis.anchor.point)[:, None]
        size = depth * np.minimum(np.linalg.norm(self._inverse @ (x - home), axis=0), 0.3)
        inside, kept = np.ones(len(size), bool), np.zeros(len(size), bool)
        for step in np.vstack([self._frame.axes.T, -self._frame.axes.T])[
            : 2 * n if depth else 1, :, None
        ]:
            there = x + step * size
            allowed = self._analysis.flow.within_edges(there)
            rows, kept = np.flatnonzero(inside & allowed), kept | allowed
            inside[rows] = union.holds(there[:, rows]) | ~self._analysis.flow.allows(there[:, rows])
        return kept & ~(inside & (union.holds(x) | ~self._analysis.flow.within_edges(x)))

    def _spread(self, count: int) -> Array:
        """Points of the frame: evenly, around the core at every scale, and along trajectories."""
        n, core, random = self._analysis.states, self._holdings.core_part.frame, self._random
        directions, share = even_directions(n, count // 4, random)
        around = core.matrix @ (directions * 0.9 * max(2 * self._far, 2) ** share)
        paths = self._patch.paths[:, random.permutation(self._patch.paths.shape[1])[: count // 2]]
        others = np.hstack([core.offset(self._analysis.anchor.point)[:, None] + around, paths])
        return np.hstack([even_ball(n, count, random), self._located(others)])

    def _ends(self, inside: Array, count: int) -> tuple[Array, Array]:
        """Points on the walls, or where the formulas end: where the state may leave, and others."""
        near = inside[:, self._random.integers(inside.shape[1], size=count)]
        far = near + 2 * even_directions(len(near), count, self._random)[0]
        for _ in range(14):
            good = self._is_safe(middle := (near + far) / 2)
            near, far = np.where(good, middle, near), np.where(good, far, middle)
        leaving = self._is_exit(near, far)
        return near[:, leaving & self._is_open(near)], near[:, ~leaving]

    def _is_exit(self, z: Array, beyond: Array, least: float = 0.02) -> Array:
        slacks, every = self._walls(beyond), np.arange(z.shape[1])
        normals = (
            self._normals(z).reshape(len(slacks), len(z), -1)[slacks.argmin(axis=0), :, every].T
        )
        found = slacks.min(axis=0) > 0  # then it is no wall that ends here
        for d in self._extremes.T[:, :, None]:
            speed = self._nudged(z, d).imag / _STEP
            found |= ~(
                (normals * speed).sum(axis=0)
                > least * np.linalg.norm(normals, axis=0) * np.linalg.norm(speed, axis=0)
            )
        return found

    def _rows(self, z: Array, d: Array) -> tuple[Array, Array]:
        table = self._table(self._nudged(z, d))
        return table.real, table.imag / _STEP

    def _worst(self, coefficients: Array, z: Array) -> tuple[Array, Array, Array]:
        """w, its least rate over delta, and the perturbation that gives that."""
        found = np.array(
            [self._values(coefficients, self._nudged(z, d[:, None])) for d in self._extremes.T]
        )
        return (
            found[0].real,
            found.imag.min(axis=0) / _STEP,
            self._extremes[:, found.imag.argmin(axis=0)],
        )

    def _apart(self, points: Array, most: int) -> Array:
        """Some of them, from as many different places as can be."""
        points = self._some(points, points.shape[1])
        firsts = (np.unique(np.floor(points * k), axis=1, return_index=True)[1] for k in _GRIDS)
        order = dict.fromkeys(k for each in firsts for k in self._random.permutation(each))
        return points[:, list(order)[:most]]

    def _some(self, points: Array, most: int) -> Array:
        return points[:, self._random.permutation(points.shape[1])[:most]]

    @np.errstate(all="ignore")
    def piece(
        self, least_gain: float, most_boxes: int, end: float, overdraft: float
    ) -> Piece | None:
        """One that halving proves, and that holds at least this share of the wanted points.

        Repairs stop once the work spent is half the `overdraft` past `end`. The other half is for
        the best polynomial so far, at higher levels.
        """
        m, some, watch = self._margin, self._some, self._holdings.watch
        if (samples := self._samples()) is None:
            return None
        weights, c, best = np.ones(len(samples.aims)), None, (0.0, np.zeros(0), 0.0)
        turns, before = _TURNS, 0.0
        for number in range(_MOST_TURNS + _REPAIRS):
            repairs = max(number - turns + 1, 0)
            if repairs > _REPAIRS or watch.spent > end + overdraft / 2:
                break
            tightened = min(repairs, _TIGHTENED)
            margin, last = m * _MARGIN_GROWTH**tightened, c
            trusted = _TRUSTED * _TRUST_DECAY**tightened if repairs else _TRUSTED_TO_TURN
            c = None if repairs else self._solved(samples, weights, margin, None)
            # A mean may be raised by giving up all, with a w that is flat. Then it must stay near.
            if last is not None and (c is None or np.mean(samples.aims @ c > 0) < _KEPT * before):
                c = self._solved(samples, weights, margin, (last, trusted))
                if c is not None and not repairs and np.mean(samples.aims @ c > 0) < _KEPT * before:
                    c, turns = last, number
                    continue
            if c is None:
                break
            w, rate = self._tested(samples, c)
            at_exits, at_aims = self._values(c, samples.exits), samples.aims @ c
            wrong = (w > -m / 2) & ~(rate > m / 4)
            level = max(w[wrong].max(initial=-m) + m / 2, at_exits.max(initial=-m) + m / 2, 0)
            hoped, new = float(np.mean(at_aims > 0)), self._apart(samples.tests[:, wrong], _ADDED)
            weak = samples.tests[:, ~wrong & (w > 0) & (rate < _WEAK * w)]
            new = np.hstack([new, self._apart(weak, (_ADDED - new.shape[1]) // 2)])
            if (
                number == turns - 1 < _MOST_TURNS - 1
                and hoped > before + _WORTH_A_TURN * min(hoped, 1 - hoped) + 0.002
            ):
                turns += 1
            before = hoped
            if number >= turns - 1 and hoped < least_gain:
                break
            ends = samples.exits[:, at_exits > -m / 2]
            for _ in range(_RAISES if number >= turns - 1 else 0):
                if np.mean(at_aims > level) < max(hoped, best[0]) * (
                    1 - _TOLERATED * 1.3**tightened
                ):
                    break
                piece, found = self._halved(c, level, most_boxes)
                if piece is not None:
                    return piece
                safe = self._is_safe(found)
                new, ends = np.hstack([found[:, safe], new]), np.hstack([found[:, ~safe], ends])
                level = max(level, self._values(c, found).max()) * 1.2 + m
            best = max(best, (float(np.mean(at_aims > level)), c, level), key=lambda each: each[0])
            depth, rise = (
                each.clip(min=0) + m / 50
                for each in (-m - samples.values @ c, samples.rates @ c - m)
            )
            samples.angles = np.maximum(
                np.arctan2(depth, rise), samples.angles.clip(max=_LEAST_ANGLE)
            )
            weights = np.where(at_aims > 0, 0.5, 1) / (1 + (at_aims / _NEAR) ** 2)
            self._add(samples, c, some(new, _ADDED), some(ends, _ADDED // 2), number >= turns - 1)
        held, c, level = best
        for _ in range(2 * _RAISES if held >= least_gain else 0):
            if watch.spent > end + overdraft:
                break
            piece, found = self._halved(c, level, most_boxes)
            level = max(level, self._values(c, found).max(initial=0)) * 1.2 + m
            if piece is not None or np.mean(samples.aims @ c > level) < least_gain:
                return piece
        return None

    def _tested(self, samples: _Samples, c: Array) -> tuple[Array, Array]:
        """w and its rate at the tests, to which are added points where the rate is least."""
        w, rate, _ = self._worst(c, samples.tests)
        for _ in range(_DESCENTS):
            room = np.where(w > -self._margin, rate / (abs(w) + 10 * self._margin), np.inf)
            lowest = self._apart(samples.tests[:, np.argsort(room)[: 8 * _ADDED]], _ADDED // 2)
            if not (more := self._around(lowest)).size:
                break
            found = self._worst(c, more)
            samples.tests = np.hstack([samples.tests, more])
            w, rate = np.append(w, found[0]), np.append(rate, found[1])
        return w, rate

    def _samples(self) -> _Samples | None:
        terms, some = self._powers.shape[1], self._some
        wanted, failing = self._located(self._patch.wanted), self._located(self._patch.failing)
        tests = self._spread(max(_TESTS_A_TERM * terms, 8000))
        if not (wanted.size and (safe := self._is_safe(tests)).any()):
            return None
        exits, rims = self._ends(tests[:, safe], len(safe) // 8)
        tests, count = np.hstack([tests[:, safe], rims]), _SAMPLES_A_TERM * terms + 150
        tests = tests[:, self._is_open(tests)]
        z = np.hstack(
            [some(each, count) for each in (wanted, self._located(self._patch.paths), tests)]
            + [some(rims, count // 2)]
        )
        z = z[:, self._is_open(z)]
        values, rates = self._rows(
            z, self._extremes[:, self._random.integers(self._extremes.shape[1], size=len(z.T))]
        )
        low = np.hstack([some(failing[:, self._is_open(failing)], count), some(exits, count // 2)])
        aims = self._table(some(wanted, 3000))
        capped = np.vstack([self._table(even_ball(len(z), 2 * terms, self._random)), aims[:terms]])
        return _Samples(
            values,
            rates,
            np.full(len(values), np.pi / 4),
            self._table(low),
            capped,
            aims,
            tests,
            exits,
        )

    def _solved(
        self, samples: _Samples, weights: Array, m: float, near: tuple[Array, float] | None
    ) -> Array | None:
        """A repair keeps w `near` the last one if it can, or else it would fail in new places."""
        cos, sin, aims = (
            np.cos(samples.angles)[:, None],
            np.sin(samples.angles)[:, None],
            samples.aims,
        )
        blocks = [
            (sin * samples.values - cos * samples.rates, -m * (sin + cos)[:, 0]),
            (samples.low, -m),
        ]
        objective, watch = -(weights @ aims) / weights.sum(), self._holdings.watch
        if near is not None:
            held = np.vstack([samples.capped, samples.values[::8]])
            last = held @ near[0]
            for widening in (1, 5):
                reach = widening * (near[1] * (1 + 2 * abs(last)) + m)
                trust = [(held, last + reach), (-held, reach - last)]
                found = minimised(objective, blocks + trust, _LARGEST_COEFFICIENT, watch)
                if found is not None:
                    return found
        return minimised(
            objective,
            [*blocks, (samples.capped, 1.0), (-aims[::8], 1.0)],
            _LARGEST_COEFFICIENT,
            watch,
        )

    def _add(
        self, samples: _Samples, coefficients: Array, new: Array, ends: Array, gently: bool
    ) -> None:
        """Points at which w may not rise, with a few beside each; and exits where it is
        too high.
        """
        around = self._around(new)
        z = np.hstack([new, self._some(around, min(3 * new.shape[1], _ADDED - new.shape[1]))])
        w, _, d = self._worst(coefficients, z)
        values, rates = self._rows(z, d)
        samples.values, samples.rates = (
            np.vstack([samples.values, values]),
            np.vstack([samples.rates, rates]),
        )
        samples.angles = np.append(
            samples.angles,
            np.where(w > 0.03, _REPAIR_ANGLE if gently else 1.5 * _LEAST_ANGLE, np.pi / 4),
        )
        samples.low = np.vstack([samples.low, self._table(ends)])
        samples.tests, samples.exits = (
            np.hstack([samples.tests, new, around]),
            np.hstack([samples.exits, ends]),
        )

    def _around(self, z: Array) -> Array:
        """Open points near these, at several distances."""
        near = np.repeat(z[:, :_ADDED], 8, axis=1)
        near = near + self._random.standard_normal(near.shape) * 10 ** self._random.uniform(
            -4, -1.5, near.shape[1]
        )
        near = near[:, self._is_safe(near)]
        return near[:, self._is_open(near)]

    def _polynomial(self, coefficients: Array) -> Poly:
        z = ring(len(self._powers)).gens()
        waves = [
            [
                sum(int(c) * v**i for i, c in enumerate(fmpz_poly.chebyshev_t(k).coeffs()))
                for k in range(self._degree + 1)
            ]
            for v in z
        ]
        return sum(
            rounded(c, 1.0, 40) * prod(wave[k] for wave, k in zip(waves, member, strict=True))
            for c, member in zip(coefficients, self._powers.T, strict=True)
        )

    def _halved(
        self, coefficients: Array, level: float, most_boxes: int
    ) -> tuple[Piece | None, Array]:
        """The piece with its tree; or else points at which it fails, or may."""
        analysis, system, n = self._analysis, self._analysis.system, self._analysis.states
        piece = replace(
            self._piece, u=1 - self._polynomial(coefficients), level=1 - rounded(level, 1.0, 24)
        )

        def fails(points: Array, radii: Array) -> Array:
            z = points[:n]
            found = self._values(
                coefficients, self._nudged(z, analysis.perturbations_at(points[n:]))
            )
            within = (self._walls(z) > 0).all(axis=0)
            wrong = within & (~(found.imag > 0) | ~analysis.flow.allows(self._frame.place(z)))
            wrong |= ~within & (radii[:n].max(axis=0) < _ON_A_WALL) & self._is_exit(z, z, 0)
            wrong &= self._values(coefficients, z) > level
            wrong[wrong] = self._is_open(z[:, wrong], 0)
            return wrong & (not system.perturbation_constraints)

        test = Falling(system, piece_part(system, analysis.anchor, piece), self._proved)
        found = halved(test, system.first_atom, most_boxes, fails, len(system.box))
        points = found.open[:n, self._random.permutation(found.open.shape[1])[: 2 * _ADDED]]
        return replace(piece, tree=found.tree) if found.tree else None, points.clip(-1, 1)
