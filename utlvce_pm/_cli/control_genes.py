"""`--most-variable` for `validate`, where a held-out condition must have no say in the choice."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from typing import Any

from utlvce_pm import single_cell
from utlvce_pm._data.matrices import obs_environments
from utlvce_pm._data.options import Labels, Options
from utlvce_pm._errors import InputError
from utlvce_pm._results.wording import label


def variable_in_controls(
    adata: Any,
    environment: Labels,
    controls: Sequence[str],
    perturbed: bool,
    most_variable: int,
    layer: str | None,
) -> list[Hashable]:
    """The genes that labels name, if `perturbed`, and the most variable others in the baseline."""
    labels = Options.checked(environment, {}).labels
    names = obs_environments(adata, labels, "the AnnData") if labels else ()
    cells = [k for k, name in enumerate(names) if label(name) in controls]
    if not cells:
        raise InputError(
            "validate chooses --most-variable genes in the baseline's cells, which are never held "
            "out, and found none. Name them with --environment and --baseline, or the genes with "
            "--columns."
        )
    named = single_cell.choose_genes(adata, environment, layer=layer) if perturbed else []
    count = most_variable + len(named) * (most_variable > 0)
    ranked = single_cell.choose_genes(adata[cells], most_variable=count, layer=layer)
    return [*named, *[gene for gene in ranked if gene not in named][:most_variable]]
