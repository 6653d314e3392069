"""`prediction.py`'s sibling for a model whose scale or skew varies, so that each row has a law of its own."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import special

from skewfit.distributions.predictive import log_mean, mixture_quantiles
from skewfit.distributions.row_laws import RowLaws
from skewfit.distributions.skew_t_ensemble import SkewTEnsemble
from skewfit.distributions.varying import Varying
from skewfit.inference.prediction import Scores, placed
from skewfit.inference.variation import Scale, Variation, with_ends
from skewfit.numerics import wedge
from skewfit.numerics.arrays import Floats, Integers

_SKEWED_DRAWS = 500  # where alpha varies, each draw's quantile is a root to find in every row


@dataclass(frozen=True)
class VaryingPredictor:
    central: Varying
    variation: Variation | None
    intervals: bool
    shares: Sequence[float]

    @property
    def _is_averaged(self) -> bool:
        return self.variation is not None and self.variation.is_posterior

    @cached_property
    def _members(self) -> Varying:
        assert self.variation
        members = self.variation.varying
        is_thinned = self._is_averaged and members.skew is not None
        return (
            members.take(slice(None, None, -(-len(members.nu) // _SKEWED_DRAWS))) if is_thinned else members
        )

    def _laws(self, x: Floats) -> RowLaws:
        return self._members.at(x, wedge.ROUGH if self._is_averaged else wedge.FINE)

    def _log_odds(self, laws: RowLaws, values: Floats) -> Floats:
        """With one alpha a draw, the members' table serves every row."""
        standard = self.variation and self.variation.members
        if isinstance(standard, SkewTEnsemble) and self._is_averaged and self._members.skew is None:
            return standard.log_odds(((values - laws.xi) / laws.omega).clip(-1e140, 1e140) * standard.omega)
        return laws.log_odds(values)

    def _summaries(self, laws: RowLaws) -> dict[str, Floats]:
        quantiles = {f"quantile_{share}": laws.quantile(special.logit(share)) for share in self.shares}
        varying = {"omega": laws.omega, "alpha": laws.alpha}
        shown = [
            name
            for name, part in zip(varying, (self.central.scale, self.central.skew), strict=True)
            if part is not None
        ]
        return {"location": laws.xi, "mean": laws.mean(), **quantiles} | {
            name: varying[name] for name in shown
        }

    def summaries(self, x: Floats) -> dict[str, Floats]:
        variation, complete = self.variation, np.asarray(np.isfinite(x).all(axis=1))
        distinct, places = np.unique(x[complete], axis=0, return_inverse=True)
        central = {label: values[0] for label, values in self._summaries(self.central.at(distinct)).items()}
        laws = self._laws(distinct) if variation else None
        own, columns = self._summaries(laws) if laws else {}, dict[str, Floats]()
        shares = {f"quantile_{share}": share for share in self.shares}
        for label, value in central.items():
            if variation and laws and self._is_averaged:
                value = (
                    self._mixed(laws, own[label], shares[label])
                    if label in shares
                    else variation.median(own[label])
                )
            columns[label] = value
            if self.intervals:
                scale: Scale = "positive" if label == "omega" else "plain"
                ends = (
                    variation.interval(value, own[label], scale)
                    if variation
                    else np.full((2, len(value)), np.nan)
                )
                columns |= with_ends(label, ends)
        return {label: placed(values[places], complete) for label, values in columns.items()}

    def _mixed(self, laws: RowLaws, own: Floats, share: float) -> Floats:
        def log_odds(values: Floats, rows: Integers) -> Floats:
            return self._log_odds(laws.take(rows), values)

        return mixture_quantiles(log_odds, own, np.median(laws.omega, axis=0), share)

    def scores(self, x: Floats, y: Floats, what: Sequence[str]) -> Scores:
        variation, complete, columns = (
            self.variation,
            np.isfinite(np.c_[x, y]).all(axis=1),
            dict[str, Floats](),
        )
        x, values = x[complete], y[complete].T
        for name in what:
            own = self._laws(x).log_value(name, values) if variation else None
            logs = (
                log_mean(own)
                if own is not None and self._is_averaged
                else self.central.at(x).log_value(name, values)[0]
            )
            columns[name] = logs if name.startswith("log") else np.exp(logs)
            if self.intervals:
                ends = np.full((2, len(x)), np.nan)
                if variation and own is not None:
                    ends = variation.function_interval(name, columns[name], own)
                columns |= with_ends(name, ends)
        return {name: placed(found, complete) for name, found in columns.items()}, []
