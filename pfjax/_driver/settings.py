"""The settings of a call: its precision, its tolerance, and how far it may raise the precision."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from pfjax._engine.rules import RULES
from pfjax._errors import InputError, PrecisionError, short_repr
from pfjax._inputs.checks import is_real
from pfjax._kinematics import permutations, regions
from pfjax._kinematics.region import Region
from pfjax._status import Rung
from pfjax._switches import optional_switch
from pfjax.precision import MAX_DIGITS

DIGITS = {"quad": 32, "octuple": 64}
DEFAULT_TOLERANCE = 1e-9
_SMALLEST_TOLERANCE = 1e-15
_HIGHEST_LEVELS = {
    "double": Rung.FINE,
    "double-double": Rung.DOUBLE_DOUBLE,
    "quad": Rung.QUAD,
    "octuple": Rung.OCTUPLE,
}


@dataclass(frozen=True)
class Settings:
    digits: int | None  # None is double precision
    tolerance: float
    ordering: str  # applied to the points
    highest: Rung  # the last precision level that a flagged point may reach
    rule: str
    workers: int | None
    orderings: tuple[str, ...] | None = None  # several, which are computed in one pass
    region: Region | None = regions.PRODUCTION  # None is "any"
    tuned: bool | None = None  # the public argument; None leaves it to the amount of work

    @staticmethod
    def of(
        precision: Any = "double",
        tolerance: Any = None,
        ordering: Any = "2345",
        rescue: Any = True,
        rule: Any = RULES[0],
        workers: Any = None,
        region: Any = regions.PRODUCTION.name,
        tuned: Any = None,
        anywhere: bool = False,
    ) -> "Settings":
        """Check what a caller gave. Only a call that works `anywhere` takes the region "any"."""
        digits = _digits(precision)
        if tolerance is None:
            tolerance = DEFAULT_TOLERANCE if digits is None else 10.0**-digits
        if not is_real(tolerance) or not 0 < tolerance < 1:
            raise InputError(
                f"tolerance must be a number between 0 and 1, not {short_repr(tolerance)}"
            )
        if float(tolerance) < (_SMALLEST_TOLERANCE if digits is None else 10.0**-digits):
            raise PrecisionError(
                f"precision={precision!r} cannot hold a tolerance of {tolerance}; raise it"
            )
        if rule not in RULES:
            raise InputError(f"rule must be one of {', '.join(RULES)}, not {rule!r}")
        if workers is not None and (not isinstance(workers, int | np.integer) or workers < 1):
            raise InputError(f"workers must be a positive integer, not {workers!r}")
        orderings = permutations.several(ordering)
        is_any = anywhere and isinstance(region, str) and region == regions.ANY
        return Settings(
            digits,
            float(tolerance),
            permutations.IDENTITY if orderings else permutations.checked(ordering),
            _highest_level(rescue, "rescue"),
            rule,
            None if workers is None else int(workers),
            orderings,
            None if is_any else regions.named(region),
            optional_switch(tuned, "tuned"),
        )

    def for_rescue(self, up_to: Any, workers: Any) -> "Settings":
        """Return a copy with the arguments of an evaluator's method `rescue`."""
        highest = _highest_level(up_to, "up_to")
        return replace(self, highest=highest, workers=Settings.of(workers=workers).workers)


def _highest_level(limit: Any, name: str) -> Rung:
    if not isinstance(limit, bool | np.bool_) and limit not in list(_HIGHEST_LEVELS):
        names = ", ".join(_HIGHEST_LEVELS)
        raise InputError(f"{name} must be True, False or one of {names}, not {limit!r}")
    return _HIGHEST_LEVELS.get(limit, Rung.OCTUPLE if limit else Rung.DOUBLE)


def _digits(precision: Any) -> int | None:
    if isinstance(precision, str) and precision in ("double", *DIGITS):
        return DIGITS.get(precision)
    if not isinstance(precision, int | np.integer) or isinstance(precision, bool) or precision < 1:
        raise InputError(
            f"precision must be 'double', 'quad', 'octuple' or a number of digits, "
            f"not {short_repr(precision)}"
        )
    if precision > MAX_DIGITS:
        raise PrecisionError(
            f"the stored base values allow at most {MAX_DIGITS} digits, not {short_repr(precision)}"
        )
    return int(precision)
