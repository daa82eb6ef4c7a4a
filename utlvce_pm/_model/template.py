"""The PyMC model that every fit descends on."""

from __future__ import annotations

import numpy as np
import pymc as pm
import pytensor

from utlvce_pm._model.likelihood import Constants, Fields
from utlvce_pm._model.op import MarginalLikelihood

_FREE_AXES = (1, 2, 1, 2, 2, 2, 1, 1, 1, 1, 1, 1, 2)
_DATA_AXES = (2, 1, 1, 1, 2, 2, 2, 2, 1, 1, 2, 2, 1, 2, 1, 2)
_INDICES = ("starts", "causes", "effects", "slots", "looped", "pairs", "loops")


def template_model() -> pm.Model:
    """The model with flat priors and its sizes left open, so one compilation serves every graph.

    It stands apart from any model that the caller has open, and from the caller's `floatX`.
    """
    with pytensor.config.change_flags(floatX="float64"), pm.Model(model=None) as model:
        any_size = pm.Data("any_size", np.array(2))
        free = [
            pm.Flat(f"raw_{name}", shape=(any_size,) * axes)
            for name, axes in zip(Fields._fields, _FREE_AXES, strict=True)
        ]
        data = [
            pm.Data(name, np.zeros((0,) * axes, dtype=int if name in _INDICES else float))
            for name, axes in zip(Constants._fields, _DATA_AXES, strict=True)
        ]
        likelihood = MarginalLikelihood(trusts=True).make_node(*free, *data)
        pm.Potential("likelihood", likelihood.outputs[0])
    return model
