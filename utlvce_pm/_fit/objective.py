"""The optimiser's objective: the PyMC model's likelihood and its PyTensor gradient."""

from __future__ import annotations

import threading
from dataclasses import replace
from typing import Any

import numpy as np
import pytensor
from pytensor.compile.mode import Mode
from pytensor.graph.replace import clone_replace
from pytensor.graph.rewriting.db import RewriteDatabaseQuery

from utlvce_pm._model.latents import LatentForm
from utlvce_pm._model.layout import Layout
from utlvce_pm._model.likelihood import NOISE_FLOOR, Constants, Fields
from utlvce_pm._model.moments import Moments
from utlvce_pm._model.parameters import Parameters, Structure
from utlvce_pm._model.template import template_model

# A compiled function keeps its inputs in shared cells, so each thread needs its own.
_per_thread = threading.local()
_compiling = threading.Lock()


def evaluate(fields: Fields, constants: Constants) -> list[Any]:
    """The log likelihood, then its gradient in each field."""
    if not hasattr(_per_thread, "function"):
        with _compiling, pytensor.config.change_flags(floatX="float64"):
            _per_thread.function = _compile()
    return _per_thread.function(*fields, *constants)


def loss_and_gradient(layout: Layout, vector: np.ndarray) -> tuple[float, np.ndarray]:
    """Minus twice the log likelihood per row of standardised variables, and its gradient."""
    value, *gradients = evaluate(layout.fields(vector), layout.constants)
    per_row = -2 / layout.moments.total
    return per_row * float(value), per_row * layout.free_part(gradients)


def loss_at(
    moments: Moments, form: LatentForm, structure: Structure, parameters: Parameters
) -> float:
    """The loss of a fitted model on other data."""
    layout = Layout(moments, form, replace(structure, trust=np.inf, slow=False))
    x = layout.fields(layout.pack(parameters))
    if structure.slow:  # which variances follow their mean was settled on the fitted data
        x = x._replace(log_shift=np.log(parameters.noise - NOISE_FLOOR) - x.log_noise)
    return -2 / moments.total * float(evaluate(x, layout.constants)[0])


def _compile() -> Any:
    model = template_model()
    data = {model[name]: model[name].type(name) for name in Constants._fields}
    value = clone_replace(model.potentiallogp, data)
    # The Python linker needs no compiler, and the graph is a single node once it is simplified.
    mode = Mode(linker="py", optimizer=RewriteDatabaseQuery(include=["fast_compile"]))
    gradients: Any = pytensor.grad(value, model.value_vars)
    return pytensor.function(
        [*model.value_vars, *data.values()],
        [value, *gradients],
        mode=mode,
        trust_input=True,
    )
