"""The likelihood of a large study, as a sum over parts of its environments that threads share.

The parts depend on the data alone, so the rounding does not depend on the number of threads.
"""

from __future__ import annotations

from itertools import pairwise

import numpy as np

from utlvce_pm._model.likelihood import Constants, Fields, log_likelihood
from utlvce_pm._parallel import in_threads

_PART, _MOST_PARTS = 250_000, 8  # numbers of the factor; a smaller part is not worth a thread
_OWN_FIELDS = ("log_shift", "latent", "gains")
_OWN_CONSTANTS = (
    "sizes",
    "rows",
    "means",
    "unclear",
    "mean_scales",
    "shift_scales",
    "bounds",
    "off_line",
)


def log_likelihood_in_parts(x: Fields, c: Constants) -> tuple[float, Fields]:
    count = min(c.factor.size // _PART, _MOST_PARTS, len(c.sizes))
    if count < 2 or len(x.intercepts) > len(x.log_noise):
        return log_likelihood(x, c)
    ends = np.unique(c.starts.searchsorted(np.linspace(0, c.starts[-1], count + 1)))

    def of_part(span: tuple[int, int]) -> tuple[float, Fields]:
        own = slice(*span)
        return log_likelihood(
            x._replace(**{name: getattr(x, name)[own] for name in _OWN_FIELDS}),
            c._replace(
                starts=c.starts[own.start : own.stop + 1],
                **{name: getattr(c, name)[own] for name in _OWN_CONSTANTS},
            ),
        )

    values, gradients = zip(*in_threads(of_part, list(pairwise(ends))), strict=True)
    return sum(values), Fields._make(
        np.concatenate(parts) if name in _OWN_FIELDS else sum(parts)
        for name, *parts in zip(Fields._fields, *gradients, strict=True)
    )
