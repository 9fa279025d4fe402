"""What the next stage tries, given what the last one gained.

The enlargement follows the gain. When a stage stalls, the next has a shorter step and a closer
enclosure, the one after it a lower delta, and then the degree rises.
"""

from dataclasses import dataclass, replace

_FIRST_STEPS = {2: 0.6, 4: 0.3}  # of the radius, by the degree; 0.15 for a higher one
_LONGEST_STEPS = {2: 1.5}  # 0.4 for a higher degree
_STALLED = {2: 0.05}  # a gain in the radius; 0.008 for a higher degree
_SHORTER, _LEAST_STEP = 0.45, 0.02
_USUAL_STEP = 0.1  # an eased stage gains only a part of its step, so that must not follow the gain
_CLOSER, _LEAST_DELTA = 8, 0.01
_TELLING_DEGREE = 6  # if no stage of this degree or more gains, a higher one is not tried
# The share of the last multiplier that is carried over. It holds back a piece that grows freely,
# which is one that gained the second share of its step; but not one that gained the third.
_EASE, _FREELY, _WHOLLY = 0.6, 0.55, 0.9


@dataclass(frozen=True)
class Plan:
    delta: float  # in units of the slowest decay at the equilibrium
    accuracy: float = 1.0  # of the enclosure
    ease: float = 0.0  # see `easing.py`
    degrees: tuple[int, ...] = ()  # this stage's, and those to come; none once all have stalled
    step: float = 0.0  # by which the wall is larger than the last piece
    stalls: int = 0  # in a row
    good: tuple[float, float] = (0.0, 0.0)  # the delta and accuracy before those
    has_gained: bool = False  # at this degree

    def at(self, degrees: tuple[int, ...]) -> "Plan":
        step = _FIRST_STEPS.get(degrees[0], 0.15) if degrees else 0.0
        return Plan(self.delta, self.accuracy, self.ease, degrees, step, 0, self._settings)

    @property
    def _settings(self) -> tuple[float, float]:
        return self.delta, self.accuracy

    def after(self, gain: float) -> "Plan":
        """`gain` is in the radius, and 0 if nothing was proved."""
        plan, degree, step = self, self.degrees[0], self.step
        if gain < _WHOLLY * step:
            plan = replace(plan, ease=_EASE if gain < _FREELY * step else _EASE / 2 * (degree > 2))
        if gain > _STALLED.get(degree, 0.008):
            longest = min(1.5 * step, _LONGEST_STEPS.get(degree, 0.4))
            step = min(max(2.5 * gain, step / 2, _USUAL_STEP), longest)
            return replace(plan, step=step, stalls=0, good=plan._settings, has_gained=True)
        delta, accuracy = plan.good
        plan = replace(plan, step=max(_SHORTER * step, _LEAST_STEP), stalls=plan.stalls + 1)
        if plan.stalls == 1:
            return replace(plan, accuracy=max(accuracy, _CLOSER))
        if plan.stalls == 2:
            return replace(plan, delta=max(plan.delta / 3, _LEAST_DELTA), accuracy=accuracy)
        is_hopeless = degree >= _TELLING_DEGREE and not plan.has_gained
        return replace(plan, delta=delta, accuracy=accuracy).at(
            () if is_hopeless else plan.degrees[1:]
        )
