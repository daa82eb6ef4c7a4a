"""The object that `--json` prints."""

from __future__ import annotations

import json
import math
from collections.abc import Sequence
from dataclasses import asdict
from typing import Any

import pandas as pd

from utlvce_pm._cli.saved import Answer, best_of
from utlvce_pm._results.effect import Effect
from utlvce_pm._results.posterior import Posterior
from utlvce_pm._results.stability import Stability
from utlvce_pm._results.validation import Validation
from utlvce_pm._results.wording import label


def as_json(answer: Answer, effects: Sequence[Effect]) -> str:
    result = best_of(answer)
    fit, edges = result.fit, result.edges.to_dict("records")
    document = {
        "variables": fit.data.variables,
        "environments": fit.data.names,
        "edges": [(edge["cause"], edge["effect"]) for edge in edges],
        "undirected": [(edge["cause"], edge["effect"]) for edge in edges if not edge["directed"]],
        "loops": [[name for name in fit.data.variables if name in loop] for loop in result.loops],
        "confounded_pairs": result.confounded_pairs,
        "targets": [name for name in fit.data.variables if name in result.targets],
        "interventions": result.interventions.to_dict("records"),
        "negligible_interventions": result.negligible_interventions.to_dict("records"),
        "n_latents": result.n_latents,
        "drift": fit.drift,
        "fit": fit.check.verdict,
        "weights": [edge["weight"] for edge in edges],
        "standard_errors": [edge["standard_error"] for edge in edges],
        "loss": fit.loss,
        "score": fit.score,
        "log_posterior": fit.log_posterior,
        "converged": fit.converged,
        "effects": [asdict(effect) for effect in effects],
        "warnings": answer.warnings,
        "settings": answer.settings,
        "version": result.version,
    }
    if result.candidates is not None:
        document["candidates"] = result.candidates.reset_index().to_dict("records")
    if isinstance(answer, Posterior):
        document |= {
            "converged": answer.converged,
            "edge_probability": answer.edge_probability.to_dict("index"),
            "target_probability": answer.target_probability.to_dict(),
            "latent_probability": answer.latent_probability.to_dict(),
            "intervention_probability": _by_environment(answer.intervention_probability),
            "probable_interventions": answer.interventions.to_dict("records"),
        }
    if isinstance(answer, Stability):
        document |= {
            "edge_frequency": answer.edge_frequency.to_dict("index"),
            "loop_frequency": answer.loop_frequency.to_dict(),
            "target_frequency": answer.target_frequency.to_dict(),
            "latent_frequency": answer.latent_frequency.to_dict(),
            "intervention_frequency": _by_environment(answer.intervention_frequency),
        }
    if isinstance(answer, Validation):
        document |= {
            "verdict": answer.verdict,
            "errors": answer.errors.to_dict("index"),
            "noise_share": answer.noise_share,
            "conditions": answer.conditions.reset_index().to_dict("records"),
        }
    return as_text(document)


def _by_environment(table: pd.DataFrame) -> dict[str, Any]:
    """A key must be text, and the label of several columns is a tuple."""
    return dict(zip(map(label, table.index), table.to_dict("records"), strict=True))


def as_text(document: dict[str, Any]) -> str:
    return json.dumps(_finite(document))


def _finite(value: Any) -> Any:
    """JSON has no NaN or infinity."""
    if isinstance(value, dict):
        return {key: _finite(part) for key, part in value.items()}
    if isinstance(value, list | tuple):
        return [_finite(part) for part in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
