"""The checks that the requests for best sums share."""

import math

from approximants._core.runtime.checks import check_flag, check_positive, check_real

MIN_ALPHA, MAX_ALPHA = 0.001, 20.0
MAX_WEIGHT_POWER = 20.0


def check_alpha(alpha: object) -> float:
    value = check_positive("alpha", alpha)
    if not MIN_ALPHA <= value <= MAX_ALPHA:
        raise ValueError(f"alpha={value:g} is outside the limits {MIN_ALPHA:g} to {MAX_ALPHA:g}")
    return value


def check_norm(relative: object, weight_power: object, end: float) -> tuple[bool, float | None]:
    relative = check_flag("relative", relative)
    if relative and end == math.inf:
        raise ValueError(
            "on an infinite interval the relative error of any sum is 1; "
            "pass a finite interval, or relative=False"
        )
    if weight_power is None:
        return relative, None
    if relative:
        raise ValueError("give at most one of relative=True and weight_power")
    power = check_real("weight_power", weight_power)
    if abs(power) > MAX_WEIGHT_POWER:
        raise ValueError(
            f"weight_power={power:g} is outside the limits "
            f"-{MAX_WEIGHT_POWER:g} to {MAX_WEIGHT_POWER:g}"
        )
    return False, power
