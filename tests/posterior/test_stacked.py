"""The sampler's quick likelihood against the model's own, at the states that chains visit."""

import numpy as np
import pytest

import utlvce_pm as ut
from utlvce_pm._graphs.interventions import CUT, GAIN
from utlvce_pm._model.likelihood import Fields, latent_factors, log_likelihood
from utlvce_pm._posterior import stacked
from utlvce_pm._posterior.replicas import Replicas

pytestmark = pytest.mark.filterwarnings("ignore::utlvce_pm.UtlvceWarning")


@pytest.mark.parametrize(
    ("interventions", "form", "h"), [("any", "full", 2), ("variance", "diagonal", 2)]
)
def test_the_value_and_gradient_are_the_models(interventions, form, h, monkeypatch):
    seen, advance = [], Replicas.advance

    def watched(self, sweeps, rng):
        seen[:] = self.workspace, *advance(self, sweeps, rng)
        return seen[1:]

    monkeypatch.setattr(Replicas, "advance", watched)
    truth = ut.simulate.experiment(ut.simulate.chain(4), conditions=3, kinds="cut", rows=60)
    ut.sample_posterior(
        truth.data,
        "environment",
        interventions=interventions,
        latent_covariance=form,
        n_latents=h,
        measurement_noise=False,
        draws=4,
        chains=2,
        n_jobs=1,
    )
    workspace, state, x, _ = seen
    assert (state.equations.states & (CUT | GAIN)).any() == (interventions == "any")
    for name, function in list(vars(stacked).items()):  # only kernels may call the compiled ones
        monkeypatch.setattr(stacked, name, getattr(function, "py_func", function))

    c, stack = workspace.constants, workspace.regression.stack
    factors, slopes = latent_factors(x.latent, c.slots, c.bounds)
    (value, expected), gradient = log_likelihood(x, c), Fields._make(map(np.zeros_like, x))
    assert stacked.condition(x, factors, c, stack) == pytest.approx(value, rel=1e-9)
    stacked.add_gradient(x, factors, slopes, c, stack, gradient)
    for name in ("weights", "loadings", "log_noise", "log_shift", "latent", "intercepts"):
        np.testing.assert_allclose(getattr(gradient, name), getattr(expected, name), atol=1e-7)
