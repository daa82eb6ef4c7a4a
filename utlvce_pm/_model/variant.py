"""Which of the model's variants a fit belongs to."""

from __future__ import annotations

from dataclasses import dataclass

from utlvce_pm._model.moments import Moments


@dataclass(frozen=True)
class Variant:
    """The default is the paper's model: free means, and targets disturbed in every environment."""

    by_pair: bool = False  # each (environment, variable) pair has a state of its own
    models_means: bool = False
    baseline: int | None = None  # the environment that is known to be untouched

    def applied(self, moments: Moments) -> Moments:
        """The statistics as this variant weighs them."""
        return moments.unbiased().with_means(self.models_means) if self.by_pair else moments
