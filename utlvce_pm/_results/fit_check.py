"""One plain verdict on how well a fitted model describes the data."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, field

import numpy as np

from utlvce_pm._fit.bends import SMALLEST, Bends
from utlvce_pm._fit.mean_misfit import MeanMisfit
from utlvce_pm._fit.misfit import Misfit

# The sizes of misfit from which a fit is approximate, and poor.
_OVERALL, _PAIR, _VARIANCE = (0.025, 0.06), (0.15, 0.3), (0.5, 1.0)
_BEND, _MEANS = (SMALLEST, 2 * SMALLEST), (0.25, 0.5)
_SLIGHT_MEANS = 0.2  # standard deviations; where little changes, any share of it is little
_VERDICTS = ("good", "approximate", "poor")
_SHOWN = 3


@dataclass(frozen=True)
class FitCheck:
    """How well the model describes the data, judged by the size of the misfit.

    Attributes
    ----------
    verdict
        "good", "approximate" or "poor"; or "undetermined" where nothing is amiss, but the rows are
        too few to have shown a poor fit.
    misfit
        The typical correlation between two variables that the model leaves unexplained, beyond
        sampling error. It is 0 where chance explains all.
    worst_environments, worst_pairs
        Up to three of each that stand out beyond chance, the worst first, with their own misfit.
        A variable that is paired with itself has a variance that the model gets wrong; its misfit
        is then the log of the factor.
    remedy
        What is likeliest to help, or "" for a good fit.
    mean_misfit
        The share of the untouched means' squared changes between environments that the model leaves
        unexplained, beyond sampling error. It is 0 where that is slight, and in the paper's model.
    curved_pairs
        Up to three (cause, effect, correlation that a curve would explain), the worst first.
    """

    verdict: str
    misfit: float
    worst_environments: tuple[tuple[Hashable, float], ...]
    worst_pairs: tuple[tuple[Hashable, Hashable, float], ...]
    remedy: str = ""
    mean_misfit: float = field(default=0.0, kw_only=True)
    curved_pairs: tuple[tuple[Hashable, Hashable, float], ...] = field(default=(), kw_only=True)
    # Only this decides which departures are negligible, so the other checks change no answer.
    _misses_covariances: bool = field(default=False, kw_only=True, repr=False)

    @property
    def _finds_fault(self) -> bool:
        return self.verdict in ("approximate", "poor")

    @property
    def _misses_means(self) -> bool:
        return self.mean_misfit > _MEANS[0]

    @classmethod
    def _of(
        cls,
        misfit: Misfit,
        variables: Sequence[Hashable],
        environments: Sequence[Hashable],
        means: MeanMisfit | None = None,
        bends: Bends | None = None,
    ) -> FitCheck:
        variances = np.abs(misfit.by_variance)
        levels = [
            np.searchsorted(_OVERALL, misfit.overall),
            np.searchsorted(_OVERALL, misfit.by_environment.max() / 2),
            np.searchsorted(_PAIR, misfit.by_pair.max()),
            np.searchsorted(_VARIANCE, variances.max()),
        ]
        by_pair = np.triu(misfit.by_pair) + np.diag(variances.max(axis=0))
        urgency = by_pair * np.where(np.eye(len(by_pair)), _PAIR[0] / _VARIANCE[0], 1)
        pairs = [divmod(k, len(by_pair)) for k in _largest(urgency.ravel())]
        by_environment = misfit.by_environment
        worst = _largest(by_environment / _OVERALL[0] / 2 + variances.max(axis=1) / _VARIANCE[0])
        share = means.share if means and means.size > _SLIGHT_MEANS else 0.0
        curved = bends.pairs[:_SHOWN] if bends else ()
        level = max(
            *levels,
            np.searchsorted(_MEANS, share),
            np.searchsorted(_BEND, curved[0][2] if curved else 0.0),
        )
        is_blind = misfit.least_overall > _OVERALL[1] and misfit.least_by_pair > _PAIR[1]
        return cls(
            "undetermined" if is_blind and level == 0 else _VERDICTS[level],
            misfit.overall,
            tuple((environments[e], float(by_environment[e])) for e in worst),
            tuple((variables[i], variables[j], float(by_pair[i, j])) for i, j in pairs),
            mean_misfit=share,
            curved_pairs=tuple((variables[i], variables[j], size) for i, j, size in curved),
            _misses_covariances=bool(max(levels)),
        )

    def __str__(self) -> str:
        size = f"unexplained correlations are typically {self.misfit:.2f}"
        if self.verdict == "undetermined":
            text = "The rows are too few to judge the fit: even a poor one could go unseen."
            return f"{text} {self.remedy}".strip()
        if self.verdict == "good":
            within = "what is left unexplained is within sampling error"
            if self.mean_misfit:
                within = f"it explains all but {self.mean_misfit:.0%} of the changes of mean"
            return (
                f"The model describes the data well: {size if self.misfit else within}. That does "
                "not prove the graph; validate tests it on held-out conditions."
            )
        how = "only approximately" if self.verdict == "approximate" else "poorly"
        text = f"The model describes the data {how}" + (f": {size}." if self.misfit else ".")
        if self.worst_environments:
            text += f" It does worst in {', '.join(repr(e) for e, _ in self.worst_environments)}."
        if self.worst_pairs:
            pairs = (
                f"the variance of {a!r}" if a == b else f"{a!r} with {b!r} ({size:.2f})"
                for a, b, size in self.worst_pairs
            )
            text += f" It misses most: {'; '.join(pairs)}."
        if self.curved_pairs:
            pairs = (f"{b!r} against {a!r} ({size:.2f})" for a, b, size in self.curved_pairs)
            text += f" Curved relations: {'; '.join(pairs)}."
        if self._misses_means:
            text += (
                f" It leaves {self.mean_misfit:.0%} of the changes of mean between environments "
                "unexplained."
            )
        return f"{text} {self.remedy}".strip()


def _largest(values: np.ndarray) -> list[int]:
    order = np.argsort(-values, kind="stable")[:_SHOWN]
    return order[values[order] > 0].tolist()
