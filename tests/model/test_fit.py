import networkx as nx
import numpy as np
import pandas as pd
import pytest

import utlvce_pm as ut
from problems import ENV, arrays, covariances_of, gaussian_loss, open_chain, small
from utlvce_pm._fit import restarts


def fit_of(truth, dag=None, **options):
    options = {"targets": truth.targets, "n_latents": truth.n_latents} | options
    return ut.fit(truth.data, truth.dag if dag is None else dag, environment=ENV, **options)


@pytest.mark.parametrize("seed", range(4))
def test_exact_covariances_give_back_the_parameters(seed):
    truth = small(seed, p=12, n_latents=2)
    names = list(truth.dag)
    exact = [pd.DataFrame(c, names, names) for c in covariances_of(truth)]
    fit = ut.fit(ut.Environments.from_covariances(exact, [10**5] * 5), truth.dag, truth.targets)
    assert fit.converged
    assert fit.weights.to_numpy() == pytest.approx(truth.weights.to_numpy(), abs=1e-4)
    assert fit.noise_variances.to_numpy() == pytest.approx(truth.noise_variances.to_numpy(), 1e-3)


def test_without_latents_or_targets_it_is_least_squares():
    truth = small(2)
    fit = fit_of(truth, targets=[], n_latents=0)
    centred = truth.data.drop(columns=ENV) - truth.data.groupby(ENV).transform("mean")
    for child in (name for name in truth.dag if truth.dag.pred[name]):
        parents = list(truth.dag.pred[child])
        slopes, (squares,), *_ = np.linalg.lstsq(centred[parents], centred[child])
        inverse = np.linalg.inv(centred[parents].T @ centred[parents])
        errors = np.sqrt(squares / len(centred) * inverse.diagonal())
        assert fit.weights.loc[parents, child].to_numpy() == pytest.approx(slopes, abs=1e-5)
        assert fit.weight_errors.loc[parents, child].to_numpy() == pytest.approx(errors, rel=0.05)


@pytest.mark.parametrize("seed", range(3))
def test_members_of_a_class_score_equally_and_others_do_not(seed):
    truth = open_chain(seed=seed)
    scores = [fit_of(truth, member).score for member in truth.equivalence_class]
    assert len(scores) == 3
    assert np.ptp(scores) < 1e-7
    assert fit_of(truth, truth.dag.reverse()).score > scores[0] + 0.01


def test_score_adds_the_penalty():
    truth = small()
    collider = [("x0", "x2"), ("x1", "x2"), ("x2", "x3")]  # x2 has three moral neighbours
    fit = fit_of(truth, collider, targets=["x0", "x1"], penalty=ut.Penalty(0.1, 2, 5))
    assert fit.score - fit.loss == pytest.approx(0.1 * (3 + 2 * 3 + 5 * 2))
    assert fit_of(truth).penalty.kappa == 8


def test_every_form_of_graph_gives_the_same_fit():
    truth = small()
    table = nx.to_pandas_adjacency(truth.dag)
    forms = list(truth.dag.edges), table, table.iloc[::-1, ::-1], table.to_numpy()
    losses = [fit_of(truth, form).loss for form in forms]
    assert losses == pytest.approx([fit_of(truth).loss] * 4)
    assert fit_of(truth, table.T).loss > losses[0] + 0.01


def test_latent_forms_hold_and_nest():
    truth = small(3, p=12, n_latents=2)
    names = "full", "diagonal", "scalar", "unperturbed"
    fits = [fit_of(truth, latent_covariance=name) for name in names]
    assert np.all(np.diff([fit.loss for fit in fits]) > 0)
    _, diagonal, scalar, unperturbed = (fit.latent_covariances for fit in fits)
    assert not diagonal[:, 0, 1].any()
    assert scalar == pytest.approx(scalar[:, :1, :1] * np.eye(2))
    assert unperturbed == pytest.approx(np.tile(np.eye(2), (5, 1, 1)))


@pytest.mark.parametrize("tolerance", [0, 0.1])
def test_known_perturbations_stay_within_their_tolerance(tolerance):
    given = np.array([0.5, 1, 2, 3, 4])
    fit = fit_of(small(), latent_covariance=ut.KnownPerturbations(given.tolist(), tolerance))
    found = fit.latent_covariances[:, 0, 0]
    assert np.abs(found - given).max() == pytest.approx(tolerance, abs=1e-3)
    assert np.abs(1 / found - 1 / given).max() <= tolerance + 1e-9


def test_held_out_loss_is_the_density_of_the_new_rows():
    fit, new = fit_of(small(rows=300)), small(rows=77).data
    assert fit.held_out_loss(new, ENV) == pytest.approx(gaussian_loss(arrays(new), fit))
    shuffled = new.iloc[::-1, ::-1]
    assert fit.held_out_loss(shuffled, ENV) == pytest.approx(fit.held_out_loss(new, ENV))


def test_samples_follow_the_fitted_model():
    fit = fit_of(small())
    for rows, covariance in zip(arrays(fit.sample(40_000)), covariances_of(fit), strict=True):
        spread = np.sqrt(np.outer(covariance.diagonal(), covariance.diagonal()))
        assert np.abs((np.cov(rows.T) - covariance) / spread).max() < 0.03


def test_standard_errors_match_the_spread_over_samples():
    fit = fit_of(small())
    refits = [
        ut.fit(fit.sample(seed=seed), fit.dag, fit.targets, 1, environment=ENV).weights
        for seed in range(150)
    ]
    edges = fit.weights.to_numpy() != 0
    assert np.std(refits, axis=0)[edges] == pytest.approx(fit.weight_errors.to_numpy()[edges], 0.2)


def test_strengths_single_out_the_targets():
    truth = small()
    strengths = fit_of(truth, targets=None).intervention_strengths
    assert set(strengths.nlargest(len(truth.targets)).index) == truth.targets


def test_non_convergence_is_reported(monkeypatch):
    minimise = restarts.minimise
    monkeypatch.setattr(restarts, "minimise", lambda *a, **k: minimise(*a, **k | {"max_steps": 1}))
    with pytest.warns(ut.ConvergenceWarning, match="did not converge"):
        fit = fit_of(small())
    assert not fit.converged
    assert "not converged" in fit.summary()


def test_too_many_latents_are_a_doubt():
    with pytest.warns(ut.ModelWarning) as caught:
        fit_of(small(p=4), n_latents=3)
    assert any("identify at most 1" in str(warning.message) for warning in caught)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"dag": [("x0", "x1"), ("x1", "x2"), ("x2", "x0")]}, "cycle: 'x0' -> 'x1' -> 'x2'"),
        ({"dag": [("x0", "x99")]}, "Unknown name 'x99'"),
        ({"targets": ["y"]}, "Unknown name 'y' in targets"),
        ({"n_latents": -1}, "n_latents"),
        ({"n_latents": 9}, "number of variables, 8"),
        ({"latent_covariance": "ful"}, "Use one of"),
        ({"latent_covariance": ut.KnownPerturbations([1, 2])}, "one positive variance for each"),
        ({"penalty": 0.1}, "Penalty"),
    ],
)
def test_bad_input_names_its_cause(options, message):
    with pytest.raises(ut.InputError, match=message):
        fit_of(small(), **options)
