"""Fit a result's structure to other rows, starting from its own parameters."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from utlvce_pm._data.environments import Environments
from utlvce_pm._errors import unknown_name
from utlvce_pm._fit.restarts import polished
from utlvce_pm._model.moments import Moments
from utlvce_pm._model.parameters import Layout, Parameters, Structure
from utlvce_pm._parallel import one_thread
from utlvce_pm._results.result import Result


def refitted(result: Result, data: Environments, children: Sequence[int] = ()) -> Result:
    """`data` has the result's variables first. Any further ones become parents of `children`.

    A cold start could end in another minimum, which would pass for an effect of the new rows.
    """
    fit, names = result.fit, [str(name) for name in result.fit.data.names]
    for name in data.names:
        if str(name) not in names:
            raise unknown_name(name, fit.data.names, "the environments of the result")
    shown = np.array([names.index(str(name)) for name in data.names])
    p, extra = len(fit.data.variables), len(data.variables) - len(fit.data.variables)

    dag = np.pad(fit._structure.dag, (0, extra))
    dag[p:, children] = True
    structure = Structure(dag, np.pad(fit._structure.targets, (0, extra)), fit.n_latents)
    old = fit._parameters.permuted(np.arange(p), shown)
    start = Parameters(
        np.pad(old.weights, (0, extra)),
        np.pad(old.loadings, ((0, extra), (0, 0))),
        np.pad(old.noise, ((0, 0), (0, extra)), constant_values=1),
        old.factors,
    )
    moments, form = Moments.of(data), fit._form.permuted(shown)
    with one_thread():
        estimate = polished(Layout(moments, form, structure), start)
    new = replace(
        fit,
        data=data,
        _form=form,
        _structure=structure,
        _parameters=estimate.parameters,
        loss=estimate.loss + moments.loss_offset,
        converged=bool(estimate.converged),
    )
    forbidden = np.pad(result._forbidden, (0, extra), constant_values=True) & ~dag
    return Result(new, forbidden, result.settings)
