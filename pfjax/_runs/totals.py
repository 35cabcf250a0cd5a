"""Add up the new weights of a run: its cross sections, and how good its estimates were."""

import numpy as np

from pfjax._events import cross_section
from pfjax._events.cross_section import CrossSection, WithError
from pfjax._formats.records import Arrays
from pfjax._runs import weight_files
from pfjax._runs.estimating import Plan
from pfjax._runs.summary import Estimates, Summary
from pfjax._status import Status
from pfjax.amplitudes._physics import weights
from pfjax.amplitudes._physics.view import HARD, View

_ADDED_ERROR_MATTERS = 0.1  # the growth of an error, from which on there is a warning
_FEWEST_DRAWN = 20  # events, for the added error to be trusted
_MANY_UNLIKE = 0.1  # the share of the events after the training, from which on there is a warning


class _Residuals:
    """Sums over the events that the surrogate was asked about and that are OK."""

    def __init__(self) -> None:
        self.predicted = 0  # events with an estimated weight, whether drawn or not
        self.drawn = 0
        self.unlike = 0
        self.changed_sign = 0
        # Over the drawn events: the two-loop term of the weight, and the residual of that term.
        self.sums = np.zeros(2)
        self.squares = np.zeros(2)
        self.tree_size = 0.0  # the sum of |tree weight|

    def add(self, arrays: Arrays, is_training: np.ndarray) -> None:
        is_estimate = arrays["probability"] < 1
        is_drawn = is_estimate & arrays["is_exact"]
        has_other_sign = arrays["reweighted"][:, -1] * arrays["weight"] < 0
        self.predicted += int(is_estimate.sum())
        self.drawn += int(is_drawn.sum())
        self.unlike += int(np.sum(~is_estimate & ~is_training))
        self.changed_sign += int(np.sum(is_estimate & has_other_sign))

        tree = arrays["tree_weight"][is_drawn]
        h2 = arrays["values"][is_drawn, HARD.index("H2")]
        a = weights.expansion_parameter(arrays["alpha_s"][is_drawn])
        terms = tree * a**2 * np.array([h2, h2 - arrays["predicted_H2"][is_drawn]])
        self.sums += terms.sum(axis=1)
        self.squares += (terms**2).sum(axis=1)
        self.tree_size += abs(tree).sum()

    @property
    def relative(self) -> float:
        """The root mean square of the residual, over the mean tree weight."""
        return float(np.sqrt(self.squares[1] * self.drawn) / self.tree_size)

    @property
    def variance_cut(self) -> float:
        of_term, of_residual = self.squares - self.sums**2 / self.drawn
        return float(of_term / of_residual) if self.drawn > 1 else np.nan


class Totals:
    """Sums over the reweighted events, which are those with the status OK.

    The arrays are [scale, order], and the first scale is mu itself.
    """

    def __init__(self, view: View, plan: Plan | None):
        self._names = weight_files.names(view)
        self._plan = plan
        shape = np.shape(self._names)
        self._seen = 0  # events, with any status
        self._original = 0.0  # the sum of the input's weights
        self._sums = np.zeros(shape)
        self._squares = np.zeros(shape)
        self._times_tree = np.zeros(shape)  # the sums of the products with the tree weight at mu
        self._added_variance = np.zeros(shape)
        self._residuals = _Residuals()

    @np.errstate(all="ignore")  # a user's surrogate may give any number
    def add(self, arrays: Arrays) -> None:
        is_ok = arrays["status"] == Status.OK
        number = self._seen + np.flatnonzero(is_ok)
        self._seen += len(is_ok)
        good = {name: array[is_ok] for name, array in arrays.items()}
        new = weight_files.by_scale_and_order(good)
        self._original += good["weight"].sum()
        self._sums += new.sum(axis=0)
        self._squares += (new**2).sum(axis=0)
        self._times_tree += (new * new[:, :1, :1]).sum(axis=0)
        if self._plan:
            names = [name for name in ("added_variance", "varied_added_variance") if name in good]
            self._added_variance[:, -1] += np.hstack([good[name].sum(axis=0) for name in names])
            self._residuals.add(good, is_training=number < self._plan.training_events)

    def _by_name(self, values: np.ndarray, errors: np.ndarray) -> dict[str, WithError]:
        pairs = map(WithError, values.ravel().tolist(), errors.ravel().tolist())
        return dict(zip(np.ravel(self._names).tolist(), pairs, strict=True))

    def _ratios(self, trials: float) -> tuple[np.ndarray, np.ndarray]:
        """Return R = sum w / sum t, with t the tree weight at mu, and its Monte Carlo error.

        The error is that of sum (w - R t) / sum t, since both sums come from the same events.
        """
        tree = self._sums[0, 0]
        ratio = self._sums / tree
        squares = self._squares - 2 * ratio * self._times_tree + ratio**2 * self._squares[0, 0]
        _, error = cross_section.with_error(0 * ratio, squares, 1 / abs(tree), trials)
        return ratio, error

    @np.errstate(all="ignore")
    def report(self, file: CrossSection, summary: Summary) -> None:
        """Enter the cross sections in the summary, once all events have been added."""
        if not summary.statuses[Status.OK]:
            return
        unit = file.picobarn_per_weight()
        in_weights = cross_section.with_error(self._sums, self._squares, 1, file.trials)
        ratios, ratio_errors = self._ratios(file.trials)
        if self._sums[0, 0]:
            summary.ratios = self._by_name(ratios, ratio_errors)
        if unit:
            summary.cross_sections = self._by_name(*(unit * array for array in in_weights))
            summary.generator_error = file.generator_error()
        summary.reweighted_share = self._original / file.total if file.total else None
        if self._plan:
            own_errors = np.array([in_weights[1], ratio_errors * abs(self._sums[0, 0])])
            self._report_estimates(self._plan, unit or 1 / abs(self._sums[0, 0]), summary)
            self._warn(self._plan, own_errors[:, 0, -1], summary)

    def _report_estimates(self, plan: Plan, unit: float, summary: Summary) -> None:
        """`unit` converts weights to pb, or else to ratios."""
        residuals = self._residuals
        is_measured = residuals.drawn or not residuals.predicted
        added = unit * np.sqrt(self._added_variance[:, -1]) if is_measured else np.nan
        names = [by_order[-1] for by_order in self._names]
        summary.estimates = Estimates(
            exact_fraction=plan.draw.fraction,
            training=min(plan.training_events, self._seen),
            predicted=residuals.predicted,
            drawn=residuals.drawn,
            unlike=residuals.unlike if plan.draw.fraction < 1 else 0,
            changed_sign=residuals.changed_sign,
            residual=residuals.relative if residuals.drawn else np.nan,
            variance_cut=residuals.variance_cut,
            added_errors=dict(zip(names, np.broadcast_to(added, len(names)).tolist(), strict=True)),
        )

    def _warn(self, plan: Plan, total_errors: np.ndarray, summary: Summary) -> None:
        """`total_errors` belong to the two-loop sum of weights, and to its ratio to the tree."""
        residuals = self._residuals
        if plan.draw.fraction == 1:
            return
        if self._seen <= plan.training_events:
            summary.note(
                f"the file's {self._seen} selected events all belong to the "
                f"{plan.training_events} training events, so every weight is exact"
            )
        asked = residuals.unlike + residuals.predicted
        if residuals.unlike > _MANY_UNLIKE * asked:
            advice = "If the file is sorted by subprocess, shuffle it; or raise training_events"
            is_ours = plan.surrogate is None
            cause = "are unlike the training events" if is_ours else "have no finite prediction"
            summary.warn(
                f"{residuals.unlike} of {asked} events {cause}, and were computed exactly: the "
                f"weights are right, but took longer{f'. {advice}' if is_ours else ''}"
            )
        if residuals.predicted and residuals.drawn < _FEWEST_DRAWN:
            summary.warn(
                f"only {residuals.drawn} events were drawn, too few to correct the surrogate and "
                "to measure the error that it adds: raise exact_fraction"
            )
        added = self._added_variance[0, -1]
        own = np.sqrt(np.maximum(total_errors**2 - added, 0))
        if added and not (total_errors <= (1 + _ADDED_ERROR_MATTERS) * own).all():
            summary.warn(
                f"the estimates raise the two-loop error by more than {_ADDED_ERROR_MATTERS:.0%}, "
                "in the cross section or in its ratio to the tree: raise exact_fraction, or use a "
                "better surrogate"
            )
