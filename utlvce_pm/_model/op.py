"""The likelihood as one PyTensor Op.

Written as PyTensor linear algebra it takes half a minute or more to compile. As an Op with its own
gradient it is ready at once, and graph, interventions and data are inputs like any other.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

import numba
import numpy as np
import pytensor.tensor as pt
from pytensor.gradient import DisconnectedType, grad_not_implemented, grad_undefined
from pytensor.graph.basic import Apply, Variable
from pytensor.graph.op import Op
from pytensor.link.numba.dispatch import numba_funcify

from utlvce_pm._data.roots import root_of
from utlvce_pm._model.likelihood import Constants, Fields, log_likelihood
from utlvce_pm._model.parts import log_likelihood_in_parts

_N_FREE = len(Fields._fields)


class MarginalLikelihood(Op):
    """Takes the `Fields` and then the `Constants`, and gives the value and each gradient.

    A compiled function that `trusts` its inputs promises writable, C-ordered arrays.
    """

    __props__ = ("trusts",)

    def __init__(self, trusts: bool = False) -> None:
        self.trusts = trusts

    def make_node(self, *inputs: Any) -> Apply:
        tensors = [pt.as_tensor_variable(value) for value in inputs]
        free = [pt.cast(tensor, "float64") for tensor in tensors[:_N_FREE]]
        outputs = [pt.dscalar(), *(tensor.type() for tensor in free)]
        return Apply(self, [*free, *tensors[_N_FREE:]], outputs)

    def perform(self, node: Apply, inputs: Sequence[Any], output_storage: Any) -> None:
        if not self.trusts:  # any other kind of array would compile the kernel again
            inputs = [np.require(value, requirements=["C", "W"]) for value in inputs]
        value, gradients = log_likelihood_in_parts(
            Fields._make(inputs[:_N_FREE]), Constants._make(inputs[_N_FREE:])
        )
        for cell, output in zip(output_storage, (np.asarray(value), *gradients), strict=True):
            cell[0] = output

    def pullback(self, inputs: Any, outputs: Any, cotangents: Any) -> list[Variable]:
        if not all(isinstance(cotangent.type, DisconnectedType) for cotangent in cotangents[1:]):
            return [grad_not_implemented(self, k, value) for k, value in enumerate(inputs)]
        return [
            cotangents[0] * outputs[k + 1] if k < _N_FREE else grad_undefined(self, k, value)
            for k, value in enumerate(inputs)
        ]

    if not hasattr(Op, "pullback"):  # its name before PyTensor 3
        L_op: Any = pullback


class ScatterFactor(Op):
    """Turns a stack of scatters into the `factor` and `starts` of `Constants`.

    Observed data are constant, so this runs once, while the model is compiled.
    """

    __props__ = ()

    def make_node(self, *inputs: Any) -> Apply:
        return Apply(self, [pt.as_tensor_variable(*inputs)], [pt.dmatrix(), pt.lvector()])

    def perform(self, node: Apply, inputs: Sequence[Any], output_storage: Any) -> None:
        roots = [root_of(s) if s.any() else s[:1] for s in inputs[0]]
        output_storage[0][0] = np.vstack(roots).T.copy()
        output_storage[1][0] = np.cumsum([0, *map(len, roots)], dtype=np.int64)


@numba_funcify.register(MarginalLikelihood)
def _for_numba(op: MarginalLikelihood, **_: Any) -> Callable[..., Any]:
    """Lets nutpie and PyTensor's Numba back end call the kernel without going through Python."""

    @numba.njit
    def call(*a: Any) -> Any:
        # Copies give every caller the same array types, and so the kernel that is already cached.
        # Numba cannot loop over arrays of differing types.
        x = Fields(
            a[0].copy(), a[1].copy(), a[2].copy(), a[3].copy(), a[4].copy(),
            a[5].copy(), a[6].copy(), a[7].copy(), a[8].copy(), a[9].copy(),
            a[10].copy(), a[11].copy(), a[12].copy(),
        )  # fmt: skip
        c = Constants(
            a[13].copy(), a[14].copy(), a[15].copy(), a[16].copy(), a[17].copy(), a[18].copy(),
            a[19].copy(), a[20].copy(), a[21].copy(), a[22].copy(), a[23].copy(), a[24].copy(),
            a[25].copy(), a[26].copy(), a[27].copy(), a[28].copy(),
        )  # fmt: skip
        value, d = log_likelihood(x, c)
        return (
            np.array(value), d[0], d[1], d[2], d[3], d[4], d[5], d[6], d[7], d[8], d[9], d[10],
            d[11], d[12],
        )  # fmt: skip

    return call
