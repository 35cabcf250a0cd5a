"""What a run tells its user at the end."""

from collections import Counter
from dataclasses import dataclass, field
from math import floor, isfinite, log10

from pfjax._events.cross_section import WithError
from pfjax._formats.records import Account
from pfjax._status import Rung, Status

_ORDERS = {"tree": "tree", "1loop": "one loop", "2loop": "two loops"}
_MOST_DIGITS = 7  # of a number in the table, however small its error


def _remarks(account: Account) -> list[str]:
    notes = [f"note: {text}" for text in account.notes if text not in account.warnings]
    return notes + [f"warning: {text}" for text in account.warnings]


def _rounded(value: float, error: float) -> str:
    """Write a number with two digits of its error."""
    if not isfinite(value) or not value:
        return f"{value:g} +- {error:.2g}"
    leading = floor(log10(abs(value)))
    last = leading + 1 - _MOST_DIGITS
    if isfinite(error) and error:
        last = max(last, floor(log10(error)) - 1)
    if -4 <= leading < _MOST_DIGITS:
        return f"{value:.{max(-last, 0)}f} +- {error:.{max(-last, 0)}f}"
    return f"{value:.{max(leading - last, 0)}e} +- {error:.1e}"


def _table(numbers: dict[str, WithError]) -> list[str]:
    """Return a row for each scale, and a column for each order."""
    rows = {"": [heading for order, heading in _ORDERS.items() if order in numbers]}
    for name, number in numbers.items():
        _, _, factor = name.partition("_mur")
        rows.setdefault(f"mu x {factor}" if factor else "mu", []).append(_rounded(*number))
    cells = [[scale, *row] for scale, row in rows.items()]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    return ["  " + "   ".join(map(str.ljust, row, widths)).rstrip() for row in cells]


@dataclass(frozen=True)
class Estimates:
    """How a run with an `exact_fraction` went. Only `training` counts events that are not OK.

    Attributes:
        exact_fraction: the probability with which an event was drawn.
        training: the number of first events, whose weights are exact.
        predicted: the number of events whose two-loop weight is an estimate.
        drawn: how many of those were computed exactly, to remove the bias.
        unlike: the number of events without a finite prediction, whose weights are exact.
        changed_sign: the number of estimated two-loop weights at mu whose sign is not the input's.
        residual: the root mean square of the exact minus the predicted weight, over the mean tree
            weight. It is measured on the drawn events, which did not train the surrogate.
        variance_cut: on the same events, the variance of the two-loop term over that of the
            residual.
        added_errors: the error that the draw adds to each two-loop entry of `cross_sections`, or of
            `ratios` if there are none. The errors of those entries already include it.
    """

    exact_fraction: float
    training: int
    predicted: int
    drawn: int
    unlike: int
    changed_sign: int
    residual: float
    variance_cut: float
    added_errors: dict[str, float]

    def _in_words(self, two_loops: WithError, unit: str) -> list[str]:
        if not self.predicted:
            return []
        lines = [
            f"{self.predicted} two-loop weights are estimates, right in sums but not one by one",
            f"  computed exactly: the first {self.training} events, {self.drawn} drawn at random, "
            f"{self.unlike} without a prediction",
            f"  {self.changed_sign} weights changed sign",
        ]
        if self.drawn:
            added = self.added_errors["2loop"]
            own = max(two_loops.error * two_loops.error - added * added, 0) ** 0.5
            lines += [
                f"  on the drawn events, the surrogate's residual is {100 * self.residual:.2g}% of "
                f"the mean weight, and cuts the two-loop variance {self.variance_cut:.0f} times",
                f"  this adds an error of {added:.2g}{unit}, "
                f"beside the sample's own {own:.2g}{unit}",
            ]
        return lines


@dataclass
class EventSummary(Account):
    """What `read_events` has made of a file. Every event is either `selected` or in `skipped`.

    Print it for a report in words. `read`, `skipped`, `first_skipped`, `notes` and `warnings` are
    as in `Summary`.

    Attributes:
        selected: the number of events that the arrays hold.
        picobarn_per_weight: the factor that makes a sum of weights a cross section in pb, or None
            if the file does not fix it.
        trials: the number of trials that the file's events came from, or else of its events.
    """

    selected: int = 0
    picobarn_per_weight: float | None = None
    trials: float = 0

    def __str__(self) -> str:
        counts = f"read {self.read}, selected {self.selected}, skipped {self.skipped.total()}"
        return "\n".join([counts, *(f"  {x}" for x in self.skipped_in_words()), *_remarks(self)])


@dataclass
class Summary(Account):
    """What happened to a file. Every row or event is either `evaluated` or in `skipped`.

    Print it for a report in words.

    Attributes:
        read: the number of rows or events in the input.
        skipped: the number of skipped events, for each cause.
        first_skipped: for each cause, the line or row of the first such event.
        statuses: the number of evaluated points with each `Status`.
        rungs: the number of points at each precision level. It is empty above double precision.
        resumed: the number of points that were taken from an interrupted run.
        notes: everything else that is worth knowing, including the warnings.
        warnings: those of the notes that call the result into question.
        cross_sections: after reweighting, the value and the Monte Carlo error in pb of `"tree"`,
            `"1loop"` and `"2loop"`, and for further scales of `"2loop_mur0.5"` and so on. They
            count the reweighted events alone. It is empty if the file does not fix the
            normalisation.
        ratios: the same over the tree's cross section at mu, with or without a normalisation.
        reweighted_share: the reweighted events' share of the sum of all weights in the input.
        generator_error: for an unweighted sample, the relative error that the generator states for
            its cross section. It is common to all `cross_sections`, and not part of their errors.
        estimates: with an `exact_fraction`, how well the surrogate did.
    """

    statuses: Counter[Status] = field(default_factory=Counter)
    rungs: Counter[Rung] = field(default_factory=Counter)
    resumed: int = 0
    cross_sections: dict[str, WithError] = field(default_factory=dict)
    ratios: dict[str, WithError] = field(default_factory=dict)
    reweighted_share: float | None = None
    generator_error: float | None = None
    estimates: Estimates | None = None

    def __setstate__(self, state: dict[str, object]) -> None:
        """Older pickles lack the cross sections."""
        super().__setstate__({"cross_sections": {}, "ratios": {}} | state)

    @property
    def evaluated(self) -> int:
        """The number of points that have a status, good or bad."""
        return self.statuses.total()

    @property
    def _retries(self) -> dict[Rung, int]:
        at_once = (Rung.NONE, Rung.DOUBLE)
        return {rung: count for rung, count in sorted(self.rungs.items()) if rung not in at_once}

    @property
    def retried(self) -> int:
        """The number of points that were recomputed at a higher precision level."""
        return sum(self._retries.values())

    def _cross_sections_in_words(self) -> list[str]:
        numbers = self.cross_sections or self.ratios
        if not numbers:
            return []
        lines = []
        if self.estimates:
            lines += self.estimates._in_words(
                numbers["2loop"], " pb" if self.cross_sections else ""
            )
        if self.reweighted_share is not None:
            share = f"{100 * self.reweighted_share:.4g}%"
            lines.append(f"the reweighted events carry {share} of the file's cross section")
        if not self.cross_sections:
            lines.append(
                "the file does not fix the normalisation, so these are ratios to the tree:"
            )
        elif self.generator_error:
            lines.append(
                "cross sections in pb, with the Monte Carlo errors of these events; the "
                f"generator's own error of {100 * self.generator_error:.2g}% comes on top:"
            )
        else:
            lines.append("cross sections in pb, with Monte Carlo errors:")
        return lines + _table(numbers)

    def __str__(self) -> str:
        lines = [
            f"read {self.read}, evaluated {self.evaluated}, retried {self.retried}, "
            f"skipped {self.skipped.total()}"
        ]
        lines += [f"  {n} {s.name}: {s.description}" for s, n in sorted(self.statuses.items())]
        lines += [f"  {n} retried up to {rung.name}" for rung, n in self._retries.items()]
        lines += [f"  {line}" for line in self.skipped_in_words()]
        if self.resumed:
            lines.append(f"  {self.resumed} taken from the interrupted run")
        return "\n".join(lines + _remarks(self) + self._cross_sections_in_words())
