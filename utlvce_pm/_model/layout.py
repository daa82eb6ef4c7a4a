"""Lay a structure's blocks out as the one vector that is optimised. Nothing else counts offsets."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable
from functools import cached_property
from typing import Any, NamedTuple, cast

import numpy as np

from utlvce_pm._graphs.interventions import MEAN
from utlvce_pm._model.blocks import BLOCKS, Block, Directions, Point, Weights, off_line
from utlvce_pm._model.latents import LatentForm
from utlvce_pm._model.likelihood import Constants, Fields, latent_factors, noise_variances
from utlvce_pm._model.moments import Moments
from utlvce_pm._model.parameters import FIRST_MEAN_TERMS, Parameters, Structure


class TermTable(NamedTuple):
    """Every block's Fisher terms: the shared ones, then each environment's own."""

    terms: np.ndarray  # (3, term): u, v and the parameter's place in the vector
    starts: np.ndarray  # (environment + 1,): where each environment's terms begin
    order: np.ndarray  # of the own terms, from block by block to environment by environment


class Layout:
    """The shared parameters come first, then each environment's own."""

    def __init__(self, moments: Moments, form: LatentForm, structure: Structure) -> None:
        moments = moments.view(structure.trust, structure.free_means, structure.slow)
        self.moments, self.form, self.structure = moments, form, structure
        blocks = [kind(moments, form, structure) for kind in BLOCKS]
        self.blocks = dict(zip(Fields._fields, blocks, strict=True))
        weights = cast(Weights, self.blocks["weights"])
        self.causes, self.effects, self.n_edges = (
            weights.causes,
            weights.effects,
            len(weights.cells),
        )
        self.slots = form.slots(structure.n_latents)

        # All fields lie end to end in one buffer, of which the vector holds the free cells.
        self._views: list[tuple[slice, tuple[int, ...]]] = []
        self._used: list[tuple[Block, slice]] = []
        self._ranges: dict[str, slice] = {}
        cells, end, self.size = [], 0, 0
        for name, block in self.blocks.items():
            self._ranges[name] = slice(self.size, self.size + len(block.cells))
            if len(block.cells):
                self._used.append((block, self._ranges[name]))
                cells.append(end + block.cells)
            self._views.append((slice(end, end + math.prod(block.shape)), block.shape))
            end, self.size = self._views[-1][0].stop, self._ranges[name].stop
        self._fixed = np.empty(end)
        for block, (cut, _) in zip(blocks, self._views, strict=True):
            self._fixed[cut] = block.fixed

        self._order = np.arange(self.size)
        self._owners = self._collect(lambda block: -1 if block.owners is None else block.owners)
        self._order = np.argsort(self._owners, kind="stable")
        self._cells = np.concatenate(cells)[self._order]
        # Environment e's own parameters are own_starts[e]:own_starts[e + 1].
        self.own_starts = self._owners[self._order].searchsorted(np.arange(len(moments.sizes) + 1))
        self.n_shared = int(self.own_starts[0])
        looped = np.full(moments.n_variables, -1)
        for loop in structure.loops:
            looped[loop] = looped.max() + 1 + np.arange(len(loop))
        self.constants = Constants(
            moments.factor,
            moments.starts,
            moments.sizes,
            moments.rows,
            moments.means,
            moments.unclear,
            moments.mean_scales,
            (structure.interventions & MEAN) * moments.shift_scales[:, None],
            self.causes,
            self.effects,
            self.slots,
            form.bounds,
            looped,
            structure.pair_ends,
            structure.loop_numbers,
            off_line(moments, structure, moments.means),
        )

    def __reduce__(self) -> tuple[Any, ...]:
        return Layout, (self.moments, self.form, self.structure)

    def places(self, name: str) -> np.ndarray:
        """Where the free cells of one field are in the vector."""
        return self._places[self._ranges[name]]

    def fields(self, vector: np.ndarray) -> Fields:
        buffer = self._fixed.copy()
        buffer[self._cells] = vector
        return Fields._make([buffer[cut].reshape(shape) for cut, shape in self._views])

    def free_part(self, fields: Iterable[np.ndarray]) -> np.ndarray:
        """The vector of the free cells, as for a gradient."""
        return np.concatenate(tuple(fields), axis=None)[self._cells]

    def pack(self, parameters: Parameters) -> np.ndarray:
        """The nearest vector of this structure to parameters that may belong to another."""
        return self._collect(lambda block: block.encode(parameters))

    def unpack(self, vector: np.ndarray) -> Parameters:
        return self.parameters_of(self.fields(vector))[0]

    def parameters_of(self, x: Fields) -> tuple[Parameters, np.ndarray]:
        """With the slopes of the latents' factors."""
        weights, zeros = np.zeros(self.structure.graph.shape), np.zeros(len(x.log_noise))
        weights[self.causes, self.effects] = x.weights
        slow = np.zeros(weights.shape)
        if len(x.slow_weights):
            slow[self.causes, self.effects] = x.slow_weights
        local, ends = None, self.structure.pair_ends
        if len(ends):
            local = np.zeros(weights.shape)
            local[ends, ends[:, ::-1]] = x.pair_loadings
        factors, slopes = latent_factors(x.latent, self.slots, self.form.bounds)
        parameters = Parameters(
            weights,
            x.loadings,
            noise_variances(x.log_noise, x.log_shift),
            factors,
            x.gains,
            x.intercepts if len(x.intercepts) else zeros,
            np.exp(x.log_error) if len(x.log_error) else zeros,
            x.drift_offsets if len(x.drift_offsets) else zeros,
            slow,
            math.exp(min(x.log_batch[0], 50)) if len(x.log_batch) else 0.0,
            tuple(x.mean_terms.tolist()) or FIRST_MEAN_TERMS,
            local,
        )
        return parameters, slopes

    @cached_property
    def prior(self) -> tuple[np.ndarray, np.ndarray]:
        """The mean and the standard deviation of each entry's normal prior."""
        return self._collect(lambda b: b.prior_mean), self._collect(lambda b: b.prior_sd)

    @cached_property
    def ceilings(self) -> np.ndarray:
        """Above which each entry's prior falls off steeply."""
        return self._collect(lambda block: block.ceiling)

    @cached_property
    def is_log(self) -> np.ndarray:
        """Ones at the entries that are the log of a variance."""
        return self._collect(lambda block: block.is_log)

    @cached_property
    def directions(self) -> Directions:
        return Directions.of(self.structure)

    @cached_property
    def term_table(self) -> TermTable:
        shared: list[np.ndarray] = []
        own = [np.empty((3, 0), np.uint32)]
        for block, cut in self._used:
            if not block.has_terms:
                continue
            u, v, parameter = block.terms(self.directions)
            rows = np.array((u, v, self._places[cut][parameter]), np.uint32)
            (shared if block.owners is None else own).append(rows)
        mine = np.concatenate(own, axis=1)
        order = np.argsort(mine[2], kind="stable")
        terms = np.concatenate([*shared, mine[:, order]], axis=1)
        return TermTable(np.ascontiguousarray(terms), terms[2].searchsorted(self.own_starts), order)

    def term_scales(self, point: Point) -> tuple[np.ndarray, np.ndarray]:
        """The scales of the shared terms and of the own."""
        table = self.term_table
        shared, own, end = np.empty((len(point.typical.noise), table.starts[0])), [np.empty(0)], 0
        for block, _ in self._used:
            if block.owners is not None:
                own.append(cast(np.ndarray, block.scales(point)))
            elif block.has_terms:
                shared[:, end : end + len(block.cells)] = block.scales(point)
                end += len(block.cells)
        return shared, np.concatenate(own)[table.order]

    @cached_property
    def _places(self) -> np.ndarray:
        return np.argsort(self._order)

    def _collect(self, values_of: Callable[[Block], Any]) -> np.ndarray:
        values = np.empty(self.size)
        for block, cut in self._used:
            values[cut] = values_of(block)
        return values[self._order]
