"""Let the score choose a given graph's optional terms, and the variables that the latents spare."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from utlvce_pm._fit.objective import loss_and_gradient
from utlvce_pm._fit.regularisers import cost_of_loadings
from utlvce_pm._fit.score import Score, Scored
from utlvce_pm._model.parameters import Structure


def with_best_terms(score: Score, current: Scored) -> Scored:
    """Accept changes while the score improves. There are finitely many structures, so it ends."""
    while score.prior.by_pair:
        structure = current.structure
        others = [
            replace(structure, free_means=not structure.free_means, slow=False),
            replace(structure, slow=not structure.slow, free_means=False, trust=np.inf),
        ] * score.moments.models_means
        trials = (
            score(other, current.parameters, current)
            for other in (*promising_terms(score, current), *others)
        )
        if (better := next((trial for trial in trials if trial.beats(current)), None)) is None:
            break
        current = better
    return current


def promising_terms(score: Score, current: Scored) -> Iterator[Structure]:
    """The changes that are predicted to pay, with the parameters held."""
    yield from _of_trust(score, current)
    yield from _of_sparing(score, current)


def _of_trust(score: Score, current: Scored) -> Iterator[Structure]:
    structure, estimate, moments = current.structure, current.estimate, score.moments
    least, freedom = moments.saturated
    if structure.slow or not freedom.any():
        return
    # The environments' deviance is about a common multiple of what chance gives them.
    rows = score.layout(replace(structure, free_means=True))
    weights = moments.row_weights(structure.trust)
    scatter = (freedom > 0).repeat(np.diff(moments.starts))
    rows.constants = rows.constants._replace(
        factor=rows.constants.factor * scatter, sizes=rows.constants.sizes * (freedom > 0)
    )
    loss = loss_and_gradient(rows, rows.pack(estimate.parameters))[0] * rows.moments.total
    excess = max(loss - weights @ least - weights @ freedom, 0) / (
        weights * moments.sizes @ freedom
    )
    deviances = freedom * (1 + excess * moments.sizes)
    trusts = score.prior.trusts
    tried = [moments.row_weights(trust) for trust in trusts]
    best = trusts[int(np.argmin([w @ deviances - freedom @ np.log(w) for w in tried]))]
    if best != structure.trust:
        yield replace(structure, trust=best)
    if structure.trust < np.inf != best:
        yield replace(structure, trust=np.inf)


def _of_sparing(score: Score, current: Scored) -> Iterator[Structure]:
    """By Wald's statistic for each variable's loadings together, against what they cost."""
    structure, estimate = current.structure, current.estimate
    layout, loadings, h = estimate.layout, current.parameters.loadings, structure.n_latents
    if h == 0:
        return
    p = len(loadings)
    was = np.zeros(p, dtype=bool) if structure.spared is None else structure.spared
    blocks = estimate.rough_curvature.covariances(layout.places("loadings").reshape(-1, h))
    evidence = np.zeros(p)
    evidence[~was] = np.vecdot(
        loadings[~was], np.linalg.solve(blocks, loadings[~was, :, None])[:, :, 0]
    ) * (layout.moments.total / 2)
    savings = cost_of_loadings(layout, estimate.fields) - evidence
    for least in (0.0, savings.max() / 2):
        spared = replace(structure, spared=was | (savings > least))
        if structure.n_spared < spared.n_spared < p - h:
            naming = score.cost(spared) - score.cost(structure)
            if savings[spared.spared & ~was].sum() > naming:
                yield spared
    if was.any():
        yield replace(structure, spared=None)
