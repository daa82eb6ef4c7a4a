"""The likelihood as one PyTensor Op.

Written as PyTensor linear algebra it takes half a minute or more to compile. As an Op with its own
gradient it is ready at once, and graph, targets and data are inputs like any other.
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

from utlvce_pm._model.likelihood import log_likelihood
from utlvce_pm._model.parameters import Blocks

_N_FREE = len(Blocks._fields)


class MarginalLikelihood(Op):
    """Takes the arguments of `log_likelihood`, and gives its value and its five gradients."""

    __props__ = ()

    def make_node(self, *inputs: Any) -> Apply:
        tensors = [pt.as_tensor_variable(value) for value in inputs]
        free = [pt.cast(tensor, "float64") for tensor in tensors[:_N_FREE]]
        outputs = [pt.dscalar(), *(tensor.type() for tensor in free)]
        return Apply(self, [*free, *tensors[_N_FREE:]], outputs)

    def perform(self, node: Apply, inputs: Sequence[Any], output_storage: Any) -> None:
        value, *gradients = log_likelihood(*inputs)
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


@numba_funcify.register(MarginalLikelihood)
def _for_numba(op: MarginalLikelihood, **_: Any) -> Callable[..., Any]:
    """Lets nutpie and PyTensor's Numba back end call the kernel without going through Python."""

    @numba.njit
    def call(*inputs: Any) -> Any:
        # Copies give every caller the same array types, and so the kernel that is already cached.
        outputs = log_likelihood(
            inputs[0].copy(),
            inputs[1].copy(),
            inputs[2].copy(),
            inputs[3].copy(),
            inputs[4].copy(),
            inputs[5].copy(),
            inputs[6].copy(),
            inputs[7].copy(),
            inputs[8].copy(),
            inputs[9].copy(),
            inputs[10].copy(),
            inputs[11].copy(),
        )
        return np.array(outputs[0]), outputs[1], outputs[2], outputs[3], outputs[4], outputs[5]

    return call
