"""Helpers for perturbation screens held in an AnnData: choose genes, read labels, store results.

The analyses themselves take an AnnData as they take a DataFrame.
"""

from __future__ import annotations

import re
from collections.abc import Hashable, Iterable
from numbers import Integral
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy import sparse

from utlvce_pm._data import matrices
from utlvce_pm._data.environments import Environments
from utlvce_pm._data.labels import is_control
from utlvce_pm._data.names import plain, positions
from utlvce_pm._data.options import Labels, Options
from utlvce_pm._errors import DataWarning, InputError, listing, warn

if TYPE_CHECKING:
    from utlvce_pm._results.result import Result

__all__ = ["choose_genes", "known_interventions", "store"]

_PARTS = re.compile(r"[^\s+,;|/&:_()]+")
_PREFIX = re.compile(r"^((sg|sh|si|g)RNA[-.]?|(sg|sh|si)[-.]?|k[od]-?|K[OD]-|CRISPR[ia]?-)")
_GUIDE = r"(s?g|sh|si|cr)(RNA)?|guide|k[od]|oe|crispr[ia]?"
_SUFFIX = re.compile(rf"(s?g(RNA)?\d+|[-.#](\d+|(?i:{_GUIDE})\d*))$")
_OTHER_NAMES = re.compile(r"symbol|name|ensembl|(gene|feature)[ _.]?ids?$", re.IGNORECASE)
_CONTROLS = {"ctrl", "control", "nt", "ntc", "wt"}  # CTRL is a gene too


def choose_genes(
    adata: Any,
    environment: Labels = None,
    *,
    most_variable: int = 0,
    layer: str | None = None,
) -> list[Hashable]:
    """Genes to pass as `columns=`: the perturbed ones, then the most variable of the rest.

    A gene with the same value in every cell is never chosen.

    Parameters
    ----------
    environment
        The column of `.obs` whose labels name the perturbed genes, as `known_interventions` reads
        them. Without it, only the most variable genes are chosen.
    most_variable
        How many other genes to add, by their variance over all cells. Normalise and log counts
        first, or these are merely the most abundant.
    layer
        The layer to use in place of `.X`.
    """
    _check_anndata(adata)
    if not isinstance(most_variable, Integral) or most_variable < 0:
        raise InputError(f"most_variable takes a number of genes, not {most_variable!r}.")
    genes = [plain(gene) for gene in adata.var_names]
    named: set[Hashable] = set()
    if environment is not None:
        named = {g for hit in known_interventions(adata, environment).values() for g in hit}
    variances = _variances(matrices.layer_of(adata, layer, "the AnnData"))
    chosen = [gene for gene, v in zip(genes, variances, strict=True) if gene in named and v != 0]
    ranked = [genes[j] for j in np.argsort(-variances, kind="stable") if variances[j] > 0]
    chosen += [gene for gene in ranked if gene not in named][:most_variable]
    if not chosen:
        raise InputError(
            "No gene was chosen: no label names a gene of .var_names that varies. Name the column "
            "of perturbations as environment= (--environment), with genes spelt as there, or ask "
            "for most_variable= (--most-variable) genes."
        )
    return chosen


def known_interventions(
    data: Any, environment: Labels = None, *, columns: Iterable[Hashable] | None = None
) -> dict[Hashable, list[Hashable]]:
    """The genes that each environment's label names, for `known_interventions=`.

    `STAT1`, `ko_STAT1`, `sgSTAT1`, `STAT1g2` and `STAT1-2` name STAT1, and `JAK2+STAT1` names two
    genes. A label may also use the symbols or ids in a column of `.var`. Case matters. A label
    that names no gene is left out, with a warning unless it reads as a control.

    Parameters
    ----------
    data, environment
        An AnnData and the column of `.obs` with the labels; or `Environments` alone.
    columns
        The genes that the analysis will use. By default, all.
    """
    if isinstance(data, Environments):
        names, genes, aliases = data.names, data.variables, {}
    else:
        _check_anndata(data)
        if not (labels := Options.checked(environment, {}).labels):
            raise InputError("Name the column of .obs that holds the labels, with environment=.")
        found = matrices.obs_environments(data, labels, "the AnnData").dropna()
        names, genes = tuple(map(plain, pd.unique(found))), tuple(data.var_names)
        aliases = _aliases(data)
    # Matched among all genes, so that NKX2-1 is not taken for a guide of a chosen NKX2.
    by_text = aliases | {str(gene): plain(gene) for gene in genes}
    named = {
        name: list(dict.fromkeys(by_text[text] for text in _named_genes(name, by_text)))
        for name in names
    }
    if unmatched := [name for name, hit in named.items() if not hit and not _is_control(name)]:
        message = (
            f"Label {listing(unmatched, 5)} names no gene, so nothing is taken to be known of it. "
            f"Genes are written like {listing(genes[:3])}, and case matters. If it does name one, "
            "spell it so, or give .var a column 'gene_symbols' that does."
        )
        warn([DataWarning(message)])
    wanted = set(map(str, genes if columns is None else columns))
    hits = {name: [gene for gene in hit if str(gene) in wanted] for name, hit in named.items()}
    return {name: hit for name, hit in hits.items() if hit}


def store(adata: Any, result: Result, key: str = "utlvce") -> None:
    """Write a result into the AnnData, in forms that `write_h5ad` can save.

    `.varp[key]` is the sparse matrix of weights, with causes as rows, of `result.graph`.
    `.var[key + "_target"]` marks the targets, and `.var[key + "_used"]` the genes analysed.
    `.uns[key]` holds `edges` (which says what is directed), `interventions`, `targets`,
    `n_latents` and `warnings`.
    """
    _check_anndata(adata)
    if not hasattr(result, "edges"):
        raise InputError(
            f"store takes a Result, not a {type(result).__name__}. Of a Posterior, pass .result."
        )
    genes, edges = adata.var_names.tolist(), result.edges
    used, targets, causes, effects = (
        positions(names, genes, "the genes of the AnnData")
        for names in (result.dag, result.targets, edges["cause"], edges["effect"])
    )
    weights = edges["weight"].to_numpy(dtype=float)
    adata.varp[key] = sparse.csr_matrix((weights, (causes, effects)), (len(genes),) * 2)
    for suffix, places in (("used", used), ("target", targets)):
        adata.var[f"{key}_{suffix}"] = np.isin(np.arange(len(genes)), places)
    adata.uns[key] = {
        "edges": _storable(edges),
        "interventions": _storable(result.interventions),
        "targets": np.array([str(genes[j]) for j in sorted(targets)], dtype=object),
        "n_latents": int(result.n_latents),
        "warnings": np.array(list(result.warnings), dtype=object),
    }


def _aliases(adata: Any) -> dict[str, Hashable]:
    """Each gene by the other names that `.var` gives to it alone."""
    aliases: dict[str, Hashable] = {}
    for column in filter(lambda name: _OTHER_NAMES.search(str(name)), adata.var.columns):
        texts = matrices.annotation(adata.var, column).astype(object).set_axis(adata.var_names)
        unique = texts[~texts.duplicated(keep=False)].items()
        aliases |= {text: plain(gene) for gene, text in unique if isinstance(text, str)}
    return aliases


def _is_control(label: Hashable) -> bool:
    return is_control(label) or is_control(_SUFFIX.sub("", str(label)))


def _named_genes(label: Hashable, genes: dict[str, Hashable]) -> list[str]:
    if isinstance(label, tuple):
        return list(dict.fromkeys(g for part in label for g in _named_genes(part, genes)))
    if not isinstance(label, str):
        return []
    parts, found, first = list(_PARTS.finditer(label)), [], 0
    while first < len(parts):
        # A gene's own name may hold a separator, so the longest stretch goes first.
        for last in reversed(range(first, len(parts))):
            text = label[parts[first].start() : parts[last].end()]
            if (gene := _gene_in(text, genes)) is not None:
                found.append(gene)
                first = last
                break
        first += 1
    return list(dict.fromkeys(found))


def _gene_in(text: str, genes: dict[str, Hashable]) -> str | None:
    """The gene that is left once a guide's prefix or number is taken off."""
    forms = [text, _PREFIX.sub("", text)]
    for _ in range(3):  # as in JUN-sgRNA-1
        for name in forms:
            if name in genes and name.casefold() not in _CONTROLS:
                return name
        forms = [_SUFFIX.sub("", name) for name in forms]
    return None


@np.errstate(all="ignore")
def _variances(matrix: Any) -> np.ndarray:
    """Of every column's known values, without making a sparse matrix dense."""
    n, p = matrix.shape
    counts, sums, squares = np.full(p, n), np.zeros(p), np.zeros(p)
    for _, block in matrices.row_batches(matrix, range(p)):
        if sparse.issparse(block):
            block = sparse.csr_array(block, dtype=float, copy=True)
            unknown = ~np.isfinite(block.data)
            counts -= np.bincount(block.indices[unknown], minlength=p)
            block.data[unknown] = 0
        else:
            counts -= (~np.isfinite(block)).sum(axis=0)
            block = np.where(np.isfinite(block), block, 0).astype(float)
        sums += block.sum(axis=0)
        squares += (block * block).sum(axis=0)
    variances = squares / counts - (sums / counts) ** 2
    return np.where(variances > 1e-11 * squares / counts, variances, 0.0)  # the rest is rounding


def _storable(table: pd.DataFrame) -> pd.DataFrame:
    """HDF5 takes numbers and text, but not tuples or a mixture."""
    texts = [name for name in table if not pd.api.types.is_numeric_dtype(table[name])]
    plain_table = table.reset_index(drop=True)
    for name in texts:
        plain_table[name] = pd.Categorical(pd.Series(map(str, table[name]), dtype=object))
    return plain_table


def _check_anndata(adata: Any) -> None:
    if not matrices.is_anndata(adata):
        raise InputError(
            f"Expected an AnnData, got a {type(adata).__name__}. Open a file with "
            "anndata.read_h5ad, which the extra 'anndata' installs."
        )
