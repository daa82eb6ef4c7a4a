"""The model of `build_model`, used as a PyMC user would use it."""

import pickle
from functools import cache

import arviz as az
import cloudpickle
import numpy as np
import pandas as pd
import pymc as pm
import pytensor
import pytest
import xarray as xr
from scipy.stats import multivariate_normal, norm

import utlvce_pm as ut
from model.dense import experiment, fit_of
from problems import ENV, arrays, small
from utlvce_pm._fit import objective
from utlvce_pm._posterior.inference_data import inference_data

pytestmark = pytest.mark.filterwarnings("ignore::utlvce_pm.UtlvceWarning")
FORMS = pytest.mark.parametrize("form", ["statistics", "rows"])
PLAIN = pytensor.compile.mode.Mode(linker="py", optimizer=None)


@pytest.fixture(autouse=True)
def without_compilers():
    with pytensor.config.change_flags(mode="FAST_COMPILE", cxx=""):
        yield


@cache
def arguments_of(case):
    """Unequal environments, and unequal units."""
    if case == "paper":
        truth = small(1, p=5, n_environments=3, rows=150)
        options = {"targets": truth.targets}
    else:
        noise = 0.2 * (case == "noisy")
        truth = experiment(rows=100, baseline_rows=250, drift=0.25, measurement_noise=noise)
        options = {"interventions": truth.interventions, "measurement_noise": noise > 0}
    data = truth.data.assign(x1=truth.data["x1"] * 30 + 500)[:-37]
    if case == "held":
        data = data.assign(x2=data["x2"].mask(data[ENV] == "b", 1.5))
    if case == "free means":
        offsets = np.random.default_rng(0).normal(0, 5, (4, 6)) * data[list(truth.dag)].std().values
        data = data.copy()
        data[list(truth.dag)] += offsets[pd.factorize(data[ENV])[0]]
        options["n_latents"] = 1  # the means of two could explain the offsets of four environments
    return {"data": data, "dag": truth.dag, "n_latents": 2, "environment": ENV} | options


@cache
def model_of(case, form="statistics"):
    return ut.build_model(**arguments_of(case), likelihood=form)


def function_of(model, outputs):
    outputs = model.replace_rvs_by_values(outputs)
    function = pytensor.function(model.value_vars, outputs, mode=PLAIN, on_unused_input="ignore")
    return lambda point: function(*(point[value.name] for value in model.value_vars))


def near_the_mode(model, spread=0.1, seed=0):
    rng = np.random.default_rng(seed)
    return {k: v + rng.normal(0, spread, v.shape) for k, v in model.initial_point().items()}


def as_posterior(points, model):
    draws = {
        name: (
            ("chain", "draw", *model.named_vars_to_dims.get(name, ())),
            [[p[name] for p in points]],
        )
        for name in points[0]
    }
    coords = {"chain": [0], "draw": range(len(points))}
    return inference_data({"posterior": xr.Dataset(draws, coords)})


def test_a_users_open_model_is_left_alone(monkeypatch):
    monkeypatch.delattr(objective._per_thread, "function", raising=False)  # as in a first fit
    with pm.Model(name="mine", coords={"node": ["other"]}) as own:
        pm.Normal("weights")
        ut.fit(**arguments_of("paper"))
        model = ut.build_model(**arguments_of("paper"))
    assert list(own.named_vars) == ["mine::weights"]
    assert set(model.named_vars) == set(model_of("paper").named_vars)


def test_released_variables_keep_their_dims_and_priors():
    model = model_of("paper")
    by_slot = np.array([0.7, 0.35, 0.7])
    priors = {
        "raw_weights": (("edge",), 0, 1),
        "raw_loadings": (("node", "latent"), 0, 0.3),
        "raw_log_noise": (("node",), -0.7, 1.5),
        "raw_log_shift": (("environment", "target"), 0, 0.6),
        "raw_latent": (("environment", "slot"), 0, by_slot),
    }
    others = "weights edge_weights noise_variances intervention_strength loadings confounding"
    assert set(model.named_vars) == {*priors, *others.split(), "latent_covariances", "likelihood"}
    point = near_the_mode(model)
    terms = function_of(model, model.logp([model[name] for name in priors], sum=False))(point)
    for (name, (dims, mean, sd)), term in zip(priors.items(), terms, strict=True):
        assert model.named_vars_to_dims[name] == dims
        assert term == pytest.approx(norm(mean, sd).logpdf(point[name]))
    assert "likelihood ~ UTLVCE" in model.str_repr()


@pytest.mark.parametrize("case", ["paper", "free means"])
def test_both_forms_have_the_same_density_and_gradient(case):
    assert "means" not in model_of(case).named_vars
    point = near_the_mode(model_of(case))
    ours, theirs = (
        function_of(model, [model.logp(), model.dlogp()])(point)
        for model in (model_of(case), model_of(case, "rows"))
    )
    assert ours[0] == pytest.approx(theirs[0], rel=1e-10)
    assert ours[1] == pytest.approx(theirs[1], rel=1e-6, abs=1e-6)


@pytest.mark.parametrize("case", ["wider", "noisy", "held"])
def test_with_means_the_rows_integrate_to_the_statistics(case):
    """The variables that only the rows need are Gaussian, so Laplace's formula is exact."""
    statistics, rows = model_of(case), model_of(case, "rows")
    extra = [rv for rv in rows.free_RVs if rv.name not in statistics.named_vars]
    assert len(extra) == 2
    whole = function_of(rows, [rows.logp(), rows.dlogp(extra)])
    start, marginal = rows.initial_point(), function_of(statistics, [statistics.logp()])
    cuts = np.cumsum([start[rv.name].size for rv in extra])

    def gap(point):
        def at(vector):
            parts = zip(extra, np.split(vector, cuts[:-1]), strict=True)
            return whole(point | {rv.name: v.reshape(start[rv.name].shape) for rv, v in parts})

        value, slope = at(np.zeros(cuts[-1]))
        precision = slope - np.array([at(unit)[1] for unit in np.eye(cuts[-1])])
        best = slope @ np.linalg.solve(precision, slope) - np.linalg.slogdet(precision)[1]
        return value + best / 2 - marginal(point)[0]

    assert gap(near_the_mode(statistics, 0.03, 1)) == pytest.approx(gap(start), abs=1e-4)
    assert np.abs(whole(start)[1]).max() < 1e-4  # and they start at their best


@pytest.mark.parametrize("case", ["paper", "wider", "noisy"])
def test_the_initial_point_is_the_mode(case):
    model = model_of(case).copy()
    (slopes,) = function_of(model, [model.dlogp()])(model.initial_point())
    (elsewhere,) = function_of(model, [model.dlogp()])(near_the_mode(model))
    assert np.abs(slopes).max() < 0.02 * np.abs(elsewhere).max()


def test_each_rows_density_is_scipys():
    model, arguments = model_of("paper", "rows"), arguments_of("paper")
    point = near_the_mode(model)
    names = "weights", "noise_variances", "confounding"
    weights, noise, confounding = function_of(model, [model[name] for name in names])(point)
    total, expected = np.linalg.inv(np.eye(5) - weights), []
    for e, rows in enumerate(arrays(arguments["data"])):
        covariance = total.T @ (np.diag(noise[e]) + confounding[e]) @ total
        expected += multivariate_normal(rows.mean(axis=0), covariance).logpdf(rows).tolist()
    idata = pm.compute_log_likelihood(as_posterior([point], model), model=model, progressbar=False)
    assert idata["log_likelihood"]["likelihood"].dims == ("chain", "draw", "row")
    assert idata["log_likelihood"]["likelihood"].values[0, 0] == pytest.approx(expected)


def test_the_statistics_have_a_log_likelihood_too():
    model = model_of("wider")
    point = near_the_mode(model)
    idata = pm.compute_log_likelihood(as_posterior([point], model), model=model, progressbar=False)
    total = sum(float(idata["log_likelihood"][name].sum()) for name in ("likelihood", "means"))
    assert total == pytest.approx(function_of(model, [model.observedlogp])(point)[0])


def test_the_quantities_are_those_of_the_fit():
    truth = experiment(rows=3000, n_latents=0, measurement_noise=0.2)
    data = truth.data.assign(x2=truth.data["x2"] * 40 + 100)
    options = {"interventions": truth.interventions, "measurement_noise": True}
    model = ut.build_model(data, truth.dag, n_latents=0, environment=ENV, priors="flat", **options)
    fit, names = fit_of(truth, data, **options), ["gain", "variance_ratio", "mean_shift"]
    table = fit.interventions
    table = table.set_index(table[ENV] + ": " + table["variable"]).loc[
        list(model.coords["intervention"])
    ]
    expected = {f"{name}s": table[name] for name in names} | {
        name: getattr(fit, name) for name in ("weights", "noise_variances", "measurement_variances")
    }
    found = function_of(model, [model[name] for name in expected])(model.initial_point())
    for values, (name, wanted) in zip(found, expected.items(), strict=True):
        assert values == pytest.approx(wanted.to_numpy(), rel=0.01, abs=0.005), name


@FORMS
@pytest.mark.parametrize(
    ("case", "name", "raw"),
    [
        ("paper", "edge_weights", ["raw_weights"]),
        ("paper", "weights", ["raw_weights"]),
        ("paper", "noise_variances", ["raw_log_noise", "raw_log_shift"]),
        ("paper", "loadings", ["raw_loadings"]),
        ("noisy", "gains", ["raw_gains"]),
        ("noisy", "variance_ratios", ["raw_log_shift"]),
        ("noisy", "mean_shifts", ["raw_mean_shifts"]),
        ("noisy", "measurement_variances", ["raw_log_error"]),
    ],
)
def test_do_on_a_quantity_acts_as_its_free_variables_would(case, name, raw, form):
    model = model_of(case, form)
    start = model.initial_point()
    moved = start | {each: start[each] + 0.3 for each in raw}
    evaluate = function_of(model, [model[name], model.observedlogp])
    (value, expected), (_, before) = evaluate(moved), evaluate(start)
    done = pm.do(model.copy(), {name: value})
    assert function_of(done, [done.observedlogp])(start)[0] == pytest.approx(expected, rel=1e-10)
    assert abs(expected - before) > 0.1


@FORMS
def test_observe_takes_new_data(form):
    """Twice the spread, under four times the variances, is as likely but for the Jacobian."""
    model = model_of("paper", form)
    point, data = near_the_mode(model), arguments_of("paper")["data"]
    value = model.rvs_to_values[model["likelihood"]].data
    means = data.groupby(ENV).transform("mean").to_numpy()
    outputs = [model["noise_variances"], model["loadings"], model.observedlogp]
    noise, loadings, before = function_of(model, outputs)(point)
    other = pm.observe(model, {"likelihood": 2 * value - means if form == "rows" else 4 * value})
    other = pm.do(other, {"noise_variances": 4 * noise, "loadings": 2 * loadings})
    (after,) = function_of(other, [other.observedlogp])(point)
    assert after == pytest.approx(before - means.size * np.log(2))


@FORMS
def test_predictive_draws_follow_the_model_and_resemble_the_data(form):
    model, data = model_of("noisy", form), arguments_of("noisy")["data"]
    prior = pm.sample_prior_predictive(5, model=model, random_seed=0)
    seen = prior["observed_data"]["likelihood"]
    assert prior["prior_predictive"]["likelihood"].shape == (1, 5, *seen.shape)
    assert len(np.unique(prior["prior"]["raw_weights"])) == 5 * 6

    posterior = as_posterior([model.initial_point()] * 200, model)
    drawn = pm.sample_posterior_predictive(posterior, model, random_seed=0, progressbar=False)
    drawn, samples = drawn["posterior_predictive"], arrays(data)
    if form == "rows":
        parts = np.split(
            drawn["likelihood"].values[0], np.cumsum([*map(len, samples)])[:-1], axis=1
        )
        means = np.stack([part.mean(axis=1) for part in parts], axis=1)
        covariances = np.stack([[np.cov(rows.T) for rows in part] for part in parts], axis=1)
    else:
        means, covariances = drawn["means"].values[0], drawn["likelihood"].values[0]
    for e, rows in enumerate(samples):
        assert np.abs((means[:, e].mean(0) - rows.mean(0)) / means[:, e].std(0)).max() < 3
        expected, spread = covariances[:, e].mean(axis=0), covariances[:, e].std(axis=0)
        assert np.abs((expected - np.cov(rows.T)) / spread).max() < 3
        wishart = (expected**2 + np.outer(expected.diagonal(), expected.diagonal())) / len(rows)
        assert spread == pytest.approx(np.sqrt(wishart), rel=0.25)


def test_drawn_means_have_the_density_that_scores_them():
    model = model_of("noisy")
    point = model.initial_point()
    fixed = pm.do(model, point)
    value = fixed["means"].type()
    logp = pm.logp(fixed["means"], value)
    draws, density = (
        pm.draw(fixed["means"], 400, random_seed=0),
        pytensor.function([value], logp, mode=PLAIN),
    )
    distances = 2 * (density(draws.mean(axis=0)) - np.array([density(draw) for draw in draws]))
    assert distances.mean() == pytest.approx(draws[0].size, rel=0.06)  # chi-squared


def test_loo_prefers_the_true_graph():
    truth = ut.simulate.problem(ut.simulate.chain(3), n_latents=0, targets=["x1"], rows=40)
    fits, rng = {}, np.random.default_rng(0)
    for name, dag in {"true": truth.dag, "short": [("x0", "x1")]}.items():
        model = ut.build_model(truth.data, dag, [], 0, environment=ENV, likelihood="rows")
        # Draws from Laplace's approximation, which needs the second derivative, spare us NUTS.
        # It is taken row by row, as `d2logp` needs a minute to compile under PyMC 5.
        mode, direction = model.initial_point(), pytensor.tensor.dvector()
        slopes = pytensor.grad((model.dlogp() * direction).sum(), model.value_vars)
        row = pytensor.function([*model.value_vars, direction], slopes, mode=PLAIN)
        units = np.eye(sum(value.size for value in mode.values()))
        hessian = np.array([np.concatenate(row(*mode.values(), unit)) for unit in units])
        draws = rng.multivariate_normal(
            np.concatenate([*mode.values()]), -np.linalg.inv(hessian), 300
        )
        points = [{"raw_weights": draw[:-3], "raw_log_noise": draw[-3:]} for draw in draws]
        fits[name] = pm.compute_log_likelihood(
            as_posterior(points, model), model=model, progressbar=False
        )
    loo = az.loo(fits["true"])
    assert (loo.p if hasattr(loo, "p") else loo.p_loo) == pytest.approx(5, rel=0.6)
    assert list(az.compare(fits).index) == ["true", "short"]


@FORMS
def test_single_precision(form):
    double = model_of("noisy", form)
    expected = function_of(double, [double.logp()])(double.initial_point())[0]
    with pytensor.config.change_flags(floatX="float32"):
        model = ut.build_model(**arguments_of("noisy"), likelihood=form)
        point = model.initial_point()
        assert {value.dtype.name for value in point.values()} == {"float32"}
        model.check_start_vals(point)
        value, slopes = function_of(model, [model.logp(), model.dlogp()])(point)
    assert value == pytest.approx(expected, rel=1e-6)
    assert np.isfinite(slopes).all()


@FORMS
@pytest.mark.parametrize(
    "changes",
    [
        {"dag": [], "targets": [], "n_latents": 0},
        {"latent_covariance": "unperturbed"},
        {"latent_covariance": ut.KnownPerturbations([1, 2, 3], 0.2), "measurement_noise": True},
        {"interventions": {}, "targets": None},
        {"interventions": {1: {"x0": "cut"}}},
    ],
    ids=["empty", "fixed latents", "bounded latents", "nothing disturbed", "targets too"],
)
def test_unusual_structures_can_be_scored_drawn_and_pickled(changes, form):
    model = ut.build_model(**arguments_of("paper") | changes, likelihood=form)
    copy = pickle.loads(cloudpickle.dumps(model))
    values = [function_of(each, [each.logp()])(each.initial_point())[0] for each in (model, copy)]
    assert np.isfinite(values[0]) and values[0] == values[1]
    assert all(np.isfinite(draw).all() for draw in pm.draw(model.observed_RVs, random_seed=0))


def test_the_rows_observed_are_those_that_the_input_options_leave():
    data = arguments_of("paper")["data"].copy()
    names = ["x4", "x0", "x2"]
    data[names] = np.exp(data[names])
    data.loc[3, "x0"] = np.nan
    options = {"columns": names, "log": True, "environment": ENV, "likelihood": "rows"}
    model = ut.build_model(data, [("x0", "x2")], n_latents=0, missing="drop", **options)
    observed = model.rvs_to_values[model["likelihood"]].data
    assert observed == pytest.approx(np.log(data[names].dropna().to_numpy()))
    with pytest.raises(ut.InputError, match="complete rows.*missing='drop'"):
        ut.build_model(data, [], n_latents=0, missing="model", **options)


def test_bad_input_names_its_remedy():
    statistics = ut.Environments.from_covariances([np.eye(3), 2 * np.eye(3)], 50)
    with pytest.raises(ut.InputError, match="only covariances.*likelihood='statistics'"):
        ut.build_model(statistics, [], n_latents=0, likelihood="rows")
    with pytest.raises(ut.InputError, match="Use 'statistics' or 'rows'"):
        ut.build_model(statistics, [], likelihood="row")
    with pytest.raises(ut.InputError, match="Unknown name 'z'"):
        ut.build_model(statistics, [], interventions={0: ["z"]})


def test_removing_edges_leaves_each_variable_at_its_own_intercept():
    """Most conditions raise x0, so the median of the means is far from the control's."""
    rng, tables = np.random.default_rng(0), {}
    for label, level in {"control": 0, "a": 3, "b": 4, "c": 5}.items():
        cause = rng.normal(level, 1, 2000)
        tables[label] = np.column_stack([cause, 0.7 * cause + rng.normal(size=2000)])
    hits = {label: {0: "mean"} for label in "abc"}
    model = pm.do(
        ut.build_model(tables, [(0, 1)], n_latents=0, interventions=hits), {"edge_weights": [0.0]}
    )
    point = model.initial_point()
    held = pm.do(model, {rv.name: point[rv.name] for rv in model.free_RVs})
    means = pm.draw(held["means"], 50, random_seed=0, mode="FAST_COMPILE").mean(axis=0)
    assert means[:, 1] == pytest.approx(0, abs=0.08)
    assert means[:, 0] == pytest.approx([0, 3, 4, 5], abs=0.1)
