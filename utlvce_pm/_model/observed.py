"""The observed variables of the PyMC model, in the data's units: statistics, or single rows."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
from pymc.distributions.distribution import SymbolicRandomVariable
from pymc.logprob.abstract import _logprob

from utlvce_pm._model import dense
from utlvce_pm._model.layout import Layout
from utlvce_pm._model.likelihood import Constants, Fields
from utlvce_pm._model.op import MarginalLikelihood, ScatterFactor


class Observed:
    """A distribution with symbolic `Fields` as its parameters, and the value that it took."""

    dims: tuple[str, ...]
    ndim_supp: int
    value: np.ndarray

    def __init__(self, layout: Layout) -> None:
        self.layout, self.moments = layout, layout.moments

    def log_density(self, value: Any, x: Any) -> Any:
        raise NotImplementedError

    def draw(self, rng: Any, x: Any) -> tuple[Any, Any]:
        """The next state of `rng`, and a value."""
        raise NotImplementedError

    def register(self, name: str, x: Fields) -> None:
        """Add it to the open model."""
        inputs: list[Any] = [pytensor.shared(np.random.default_rng()), *x]
        rng, *fields = (given.type() for given in inputs)
        rng_after, value = self.draw(rng, Fields._make(fields))
        outputs = [rng_after, pt.specify_shape(value, self.value.shape)]
        op = _ObservedRV([rng, *fields], outputs, ndim_supp=self.ndim_supp)
        op.distribution = self
        pm.modelcontext(None).register_rv(op(*inputs), name, observed=self.value, dims=self.dims)

    @property
    def _constant(self) -> float:
        """What the kernel leaves out of one row's log density: 2 pi, and the units."""
        return -(self.moments.n_variables * np.log(2 * np.pi) + self.moments.loss_offset) / 2


class _ObservedRV(SymbolicRandomVariable):
    name = "utlvce"
    default_output = 1
    _print_name = ("UTLVCE", "\\operatorname{UTLVCE}")
    distribution: Observed


@_logprob.register(_ObservedRV)
def _log_density(op: _ObservedRV, values: Sequence[Any], rng: Any, *fields: Any, **_: Any) -> Any:
    return op.distribution.log_density(values[0], Fields._make(fields))


class Covariances(Observed):
    """Wishart, with the log density of the rows behind them, which differs by a constant."""

    dims, ndim_supp = ("environment", "node", "other_node"), 3

    def __init__(self, layout: Layout) -> None:
        super().__init__(layout)
        self._units = np.outer(self.moments.scale, self.moments.scale)
        self.value = self.moments.covariances * self._units

    def log_density(self, value: Any, x: Any) -> Any:
        roots: Any = ScatterFactor()(value * (self.moments.sizes[:, None, None] / self._units))
        constants = self.layout.constants._replace(factor=roots[0], starts=roots[1])
        without_means = x._replace(intercepts=np.empty(0))
        return _kernel(without_means, constants) + self.moments.total * self._constant

    def draw(self, rng: Any, x: Any) -> tuple[Any, Any]:
        """By Bartlett's decomposition, in which columns beyond the degrees of freedom are zero."""
        p, freedom = self.moments.n_variables, np.maximum(self.moments.sizes.round(), 1)
        left = freedom[:, None] - np.arange(p)
        rng, below = _standard_normal(rng, self.value.shape)
        rng, squares = pm.Gamma.dist(np.maximum(left, 1) / 2, 0.5, rng=rng).owner.outputs
        triangle = below * np.tri(p, k=-1) + pt.sqrt(squares)[:, :, None] * np.eye(p)
        root = _row_root(self.layout, x) @ (triangle * (left > 0)[:, None])
        return rng, root @ root.mT * (self._units / freedom[:, None, None])


class Means(Observed):
    """Each environment's mean, with the drift and the latents' means integrated out."""

    dims, ndim_supp = ("environment", "node"), 2

    def __init__(self, layout: Layout) -> None:
        super().__init__(layout)
        self.value = self.moments.centre + self.moments.means * self.moments.scale

    def log_density(self, value: Any, x: Any) -> Any:
        m, p = self.value.shape
        constants = self.layout.constants._replace(
            factor=np.zeros((p, m)),
            starts=np.arange(m + 1),
            sizes=np.zeros(m),
            means=(value - self.moments.centre) / self.moments.scale,
            shift_scales=np.zeros((m, p)),  # the shifts are in the intercepts
        )
        return _kernel(x, constants) + m * self._constant

    def draw(self, rng: Any, x: Any) -> tuple[Any, Any]:
        rng, white = _standard_normal(rng, self.value.shape)
        root = dense.residual_root(self.layout, x, of_mean=True)
        residuals = x.intercepts.reshape(self.value.shape) + dense.times(root, white)
        residuals -= dense.withheld(self.layout, x)
        means = pt.linalg.solve(dense.unmixing(self.layout, x, True), residuals, b_ndim=1)
        return rng, self.moments.centre + means * self.moments.scale


class Rows(Observed):
    """Independent normal rows, in plain PyTensor. The intercepts hold all that moves a mean.

    Where the means are free, each environment's is held at that of its rows.
    """

    dims, ndim_supp = ("row", "node"), 1

    def __init__(self, layout: Layout, samples: Sequence[np.ndarray]) -> None:
        super().__init__(layout)
        self.value, counts = np.vstack(samples), np.array([len(rows) for rows in samples])
        self._owners = np.repeat(np.arange(len(counts)), counts)
        # Rows go in equal batches of one environment each, so that one product serves them all.
        width = int(np.median(counts))
        batches = -(-counts // width)
        gaps = batches * width - counts
        self._batch_owners = np.repeat(np.arange(len(counts)), batches)
        self._slots = np.arange(counts.sum()) + (gaps.cumsum() - gaps)[self._owners]
        self._padded = np.searchsorted(self._slots, np.arange(batches.sum() * width), "right") - 1
        # As in `Moments`: a constant variable has a slight variance, and a free mean uses up a row.
        constant = np.array([np.ptp(rows, axis=0) == 0 for rows in samples])
        self._held = constant * self.moments.variances * (self.moments.sizes / counts)[:, None]
        self._worth = np.where(self.moments.models_means, 1.0, self.moments.sizes / counts)

    def log_density(self, value: Any, x: Any) -> Any:
        root, unmix = dense.residual_root(self.layout, x), dense.unmixing(self.layout, x)
        whitening = pt.linalg.solve_triangular(root, unmix, lower=True)
        centred = (value - self.moments.centre) / self.moments.scale - self._means(x)[self._owners]
        distances = (self._by_environment(whitening, centred) ** 2).sum(axis=1)
        diagonal = np.arange(self.moments.n_variables)
        rest = self._worth * (self._constant - pt.log(root[:, diagonal, diagonal]).sum(axis=1))
        if self.layout.structure.loops:
            rest += self._worth * pt.log(pt.abs(pt.linalg.det(unmix)))
        if self._held.any():
            rest -= (whitening**2 * self._held[:, None]).sum(axis=(1, 2)) / 2
        return rest[self._owners] - distances / 2

    def draw(self, rng: Any, x: Any) -> tuple[Any, Any]:
        rng, white = _standard_normal(rng, self.value.shape)
        rows = self._means(x)[self._owners] + self._by_environment(_row_root(self.layout, x), white)
        return rng, self.moments.centre + rows * self.moments.scale

    def _means(self, x: Any) -> Any:
        if not self.moments.models_means:
            return self.moments.means
        intercepts = x.intercepts.reshape(self.moments.means.shape) - dense.withheld(self.layout, x)
        return pt.linalg.solve(dense.unmixing(self.layout, x, True), intercepts, b_ndim=1)

    def _by_environment(self, matrices: Any, rows: Any) -> Any:
        """Its environment's matrix times each row."""
        p = self.moments.n_variables
        batches = rows[self._padded.reshape(len(self._batch_owners), -1)]
        return (batches @ matrices[self._batch_owners].mT).reshape((len(self._padded), p))[
            self._slots
        ]


def _kernel(x: Fields, constants: Constants) -> Any:
    return MarginalLikelihood().make_node(*x, *constants).outputs[0]


def _row_root(layout: Layout, x: Fields) -> Any:
    """A square root of the covariance of a row."""
    return pt.linalg.solve(dense.unmixing(layout, x), dense.residual_root(layout, x))


def _standard_normal(rng: Any, shape: tuple[int, ...]) -> Any:
    return pm.Normal.dist(size=shape, rng=rng).owner.outputs
