"""Take the covariates' effects off every variable, as an analysis of covariance does.

The slopes come from within conditions alone, so no difference between conditions, and hence no
intervention, can pass for a covariate's effect. The same regression is taken off every variable,
which leaves a linear system's weights as they were (Frisch, Waugh and Lovell).
"""

from __future__ import annotations

from collections.abc import Hashable, Iterator, Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from utlvce_pm._data.design.columns import GROUPING, level, numbers
from utlvce_pm._data.provenance import restored, stored
from utlvce_pm._errors import InputError, listing

_MOST_TERMS = 2_000
_ROUNDING = 1e-9  # of a sum of squares, for each row
_NEARLY = 10.0  # times a mean's sampling variance, from the error of the slopes

Term = dict[str, Any]  # a name, and `levels` and their `shares`, or a `centre` and a `scale`


class Regression:
    """Of any variables on these rows' covariates. `groups` numbers each row's condition."""

    def __init__(self, names: Sequence[Hashable], cells: np.ndarray, groups: np.ndarray) -> None:
        self.terms = [_term(name, column) for name, column in zip(names, cells.T, strict=True)]
        self._widths = [len(term.get("levels", [0])) for term in self.terms]
        if sum(self._widths) > _MOST_TERMS:
            raise self._too_many(f"the limit is {_MOST_TERMS:,}")
        self._matrix, self._centre = _coded(self.terms, cells)
        self._groups = groups
        self._spare = len(groups) - len(np.unique(groups))
        self.rank = self._whole[1].shape[1]
        if self.rank and self.rank >= self._spare - 1:
            raise self._too_many("that leaves no rows to show the noise")

    @property
    def inflation(self) -> float:
        """What restores the spread that fitting the slopes takes from the residuals."""
        return float(np.sqrt(self._spare / (self._spare - self.rank))) if self.rank else 1.0

    def slopes(self, values: np.ndarray) -> np.ndarray:
        """(term, variable), each from the rows that have the variable."""
        known = ~np.isnan(values)
        within = (values - pd.DataFrame(values).groupby(self._groups).transform("mean")).fillna(0)
        products = self._matrix.T @ within.to_numpy()
        slopes = np.empty_like(products)
        for j, rows in enumerate(known.T):
            _, vectors, spreads = self._whole if rows.all() else self._within(rows)
            slopes[:, j] = vectors @ (products[:, j] @ vectors / spreads)
        return slopes

    def effects(self, values: np.ndarray) -> np.ndarray:
        slopes = self.slopes(values)
        return np.asarray(self._matrix @ slopes - self._centre @ slopes)

    def record(self, values: np.ndarray, variables: Sequence[Hashable]) -> dict[str, Any]:
        pairs = zip(variables, self.slopes(values).T.tolist(), strict=True)
        return {"terms": self.terms, "slopes": [[stored(name), row] for name, row in pairs]}

    def doubts(self, conditions: Sequence[Hashable]) -> Iterator[str]:
        """Name the covariates whose differences between conditions the rows cannot judge."""
        means, vectors, spreads = self._whole
        offsets, sizes = means - self._centre, np.bincount(self._groups)
        unseen = offsets - offsets @ vectors @ vectors.T
        if np.abs(unseen).max() > 1e-6:
            yield (
                f"Covariate {self._named(np.abs(unseen).max(axis=0) > 1e-6)} cannot be told from "
                "the condition, wholly or in part: some of its values are never compared within "
                "a condition. That part is not adjusted for, so no intervention is removed, but "
                "its effect may pass for one. Control rows at each of its values would settle it."
            )
        pulls = offsets @ vectors / spreads
        errors = sizes * np.vecdot(pulls, offsets @ vectors)
        if errors.max() > _NEARLY:
            e = int(errors.argmax())
            parts = np.abs(vectors @ pulls[e] * offsets[e])
            yield (
                f"Covariate {self._named(parts > parts.max() / 2)} can hardly be told from the "
                f"condition: adjusting for it makes the means of {conditions[e]!r} "
                f"{np.sqrt(1 + errors[e]):.0f} times less sure than they are taken to be, which "
                "can hide an intervention or make one. Compare with a run that leaves it out of "
                "covariates= (--covariates)."
            )

    @cached_property
    def _whole(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        return self._within(np.ones(len(self._groups), dtype=bool))

    def _within(self, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The terms' means by condition, and the directions and sizes of their spread within."""
        matrix, groups = self._matrix[np.flatnonzero(rows)], self._groups[rows]
        members = _indicators(groups, self._groups.max() + 1)
        sums = (members.T @ matrix).toarray()
        means = sums / np.maximum(members.sum(axis=0), 1)[:, None]
        spreads, vectors = np.linalg.eigh((matrix.T @ matrix).toarray() - sums.T @ means)
        varies = spreads > _ROUNDING * len(groups)
        return means, vectors[:, varies], spreads[varies]

    def _named(self, mask: np.ndarray) -> str:
        owners = np.repeat(np.arange(len(self.terms)), self._widths)
        return listing(restored(self.terms[k]["name"]) for k in np.unique(owners[mask]))

    def _too_many(self, reason: str) -> InputError:
        term = self.terms[int(np.argmax(self._widths))]
        name, levels = restored(term["name"]), term.get("levels")
        detail = f" {name!r} is read as categories: {listing(levels, 4)}." if levels else ""
        return InputError(
            f"The covariates need {sum(self._widths):,} slopes, and {reason}.{detail} Name fewer "
            "in covariates= (--covariates), merge categories, or make a quantity all numbers."
        )


def recorded_effects(
    record: Mapping[str, Any], cells: np.ndarray, variables: Sequence[Hashable]
) -> np.ndarray:
    """(row, variable). A category that the record lacks counts as the average one."""
    matrix, centre = _coded(record["terms"], cells)
    by_name = {str(restored(name)): row for name, row in record["slopes"]}
    slopes = np.array([by_name[str(name)] for name in variables]).T
    return np.asarray(matrix @ slopes - centre @ slopes)


def about_new_levels(record: Mapping[str, Any], cells: np.ndarray) -> Iterator[str]:
    for term, column in zip(record["terms"], cells.T, strict=True):
        if "levels" in term and (new := sorted({*map(level, column)} - {*term["levels"]})):
            yield (
                f"Covariate {restored(term['name'])!r} has {listing(new, 4)}, which the fitted "
                "data had not. Those rows are not adjusted for it, so its effect may pass for an "
                "intervention. Fit again with some control rows of each."
            )


def _term(name: Hashable, cells: np.ndarray) -> Term:
    values = numbers(cells)
    if values is None or (GROUPING.fullmatch(str(name)) and (values % 1 == 0).all()):
        levels, counts = np.unique(list(map(level, cells)), return_counts=True)
        shares = counts / counts.sum()
        return {"name": stored(name), "levels": levels.tolist(), "shares": shares.tolist()}
    scale = float(values.std()) if np.ptp(values) else 1.0
    return {"name": stored(name), "centre": float(values.mean()), "scale": scale}


def _coded(terms: Sequence[Term], cells: np.ndarray) -> tuple[sparse.csr_array, np.ndarray]:
    """The (row, term) matrix, and the fitted data's average row of it."""
    blocks, centre = [], []
    for term, column in zip(terms, cells.T, strict=True):
        if "levels" in term:
            codes = pd.Index(term["levels"]).get_indexer(pd.Index(map(level, column)))
            average = sparse.csr_array((codes < 0)[:, None]) @ sparse.csr_array([term["shares"]])
            blocks.append(_indicators(codes, len(term["levels"])) + average)
        elif (values := numbers(column)) is not None:
            blocks.append(sparse.csr_array((values[:, None] - term["centre"]) / term["scale"]))
        else:
            raise InputError(
                f"Covariate {restored(term['name'])!r} was a number in the fitted data, and holds "
                "text in the new rows. Turn it into numbers."
            )
        centre += term.get("shares", [0.0])
    return sparse.hstack(blocks, format="csr"), np.array(centre)


def _indicators(codes: np.ndarray, count: int) -> sparse.csr_array:
    rows = np.flatnonzero(codes >= 0)
    return sparse.csr_array((np.ones(len(rows)), (rows, codes[rows])), shape=(len(codes), count))
