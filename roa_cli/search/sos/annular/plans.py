"""What the next annular step tries, given what the last one gained.

The enlargement follows the gain. When an annular step stalls, the next has a shorter step, the one
after it a lower delta, and then the degree rises.
"""

from dataclasses import dataclass, replace

# Steps and gains are shares of the radius.
_SHORTER, _LEAST_STEP = 0.45, 0.02
_USUAL_STEP = (
    0.1  # a warm-started step gains only a part of its step, so that must not follow the gain
)
_LEAST_DELTA = 0.01
_TELLING_DEGREE = 6  # if no annular step of this degree or more gains, a higher one is not tried
_WARM_START = 0.6  # the share of the last multiplier that is carried over
# A warm start holds back a piece that grows freely. So it is halved once an annular step gains this
# share of its step. One that gains nearly all of its step gives no reason to change it.
_FREELY, _WHOLLY = 0.55, 0.9


@dataclass(frozen=True)
class _StepLimits:
    first_step: float
    longest_step: float
    least_gain: float  # with no more, an annular step has stalled


def _step_limits(degree: int) -> _StepLimits:
    """An ellipsoid's program is cheap and robust, so it strides."""
    return (
        _StepLimits(0.6, 1.5, 0.05)
        if degree == 2
        else _StepLimits(0.3 if degree == 4 else 0.15, 0.4, 0.008)
    )


@dataclass(frozen=True)
class Plan:
    delta: float  # in units of the slowest decay at the equilibrium
    warm_start: float = 0.0  # see `warm_start.py`
    degrees: tuple[
        int, ...
    ] = ()  # this annular step's, and those to come; none once all have stalled
    step: float = 0.0  # by which the wall is larger than the last piece
    stalls: int = 0  # in a row
    good_delta: float = 0.0  # before those
    has_gained: bool = False  # at this degree

    def at(self, degrees: tuple[int, ...]) -> "Plan":
        step = _step_limits(degrees[0]).first_step if degrees else 0.0
        return Plan(self.delta, self.warm_start, degrees, step, 0, self.delta)

    def after(self, gain: float) -> "Plan":
        """`gain` is 0 if nothing was proved."""
        plan, degree, step = self, self.degrees[0], self.step
        if plan.warm_start and not gain:  # the multiplier that was carried over may be what failed
            plan = replace(plan, warm_start=0.0)
        elif gain < _WHOLLY * step:
            plan = replace(
                plan,
                warm_start=_WARM_START if gain < _FREELY * step else _WARM_START / 2 * (degree > 2),
            )
        if gain > _step_limits(degree).least_gain:
            longest = min(1.5 * step, _step_limits(degree).longest_step)
            step = min(max(2.5 * gain, step / 2, _USUAL_STEP), longest)
            return replace(plan, step=step, stalls=0, good_delta=plan.delta, has_gained=True)
        plan = replace(plan, step=max(_SHORTER * step, _LEAST_STEP), stalls=plan.stalls + 1)
        if plan.stalls == 1:
            return plan
        if plan.stalls == 2:
            return replace(plan, delta=max(plan.delta / 3, _LEAST_DELTA))
        is_hopeless = degree >= _TELLING_DEGREE and not plan.has_gained
        return replace(plan, delta=plan.good_delta).at(() if is_hopeless else plan.degrees[1:])
