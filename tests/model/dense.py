"""The wider model as plain dense algebra, and small problems that use each of its parts."""

from dataclasses import replace

import numpy as np
from scipy.stats import multivariate_normal

import utlvce_pm as ut
from problems import ENV
from utlvce_pm._graphs.interventions import GAINED, MEAN, SEVERED, VARIANCE
from utlvce_pm._model.latents import LatentForm
from utlvce_pm._model.layout import Layout
from utlvce_pm._model.likelihood import NOISE_FLOOR
from utlvce_pm._model.moments import Moments
from utlvce_pm._model.parameters import Structure

CASES = {
    "free means": {"means": False},
    "means": {},
    "slow": {"slow": True},
    "slow, with measurement noise": {"slow": True, "noisy": True},
    "no latents": {"h": 0},
    "measurement noise": {"noisy": True},
    "measurement noise, free means": {"noisy": True, "means": False},
    "spared": {"spared": True, "means": False},
    "thin": {"sizes": (40, 3, 4, 2, 30), "noisy": True},
    "diagonal": {"form": "diagonal"},
    "known": {"form": ut.KnownPerturbations([1, 2, 3, 2, 1], 0.2), "means": False},
    "loops": {"loops": True},
    "pairs": {"pairs": True},
    "loops, pairs and measurement noise": {"loops": True, "pairs": True, "noisy": True},
    "loops and pairs, free means": {"loops": True, "pairs": True, "h": 0, "means": False},
    "dense graph": {"p": 19, "density": 1.0, "h": 1},
}
DESIGN = {"a": {"x1": "mean"}, "b": {"x2": "cut"}, "c": {"x3": "gain", "x0": "variance"}}


def arbitrary(
    means=True, h=2, noisy=False, spared=False, sizes=(60, 45, 30, 80, 25), form="full", p=6,
    density=0.5, slow=False, loops=False, pairs=False,
):  # fmt: skip
    """A layout with every kind of intervention, a point far from its optimum, and its rows."""
    rng, m = np.random.default_rng(0), len(sizes)
    samples = [rng.normal(rng.normal(size=p), rng.uniform(0.5, 2, p), (n, p)) for n in sizes]
    if slow:  # it leaves the rows' correlations to no parameter, so these have none
        white = [np.linalg.qr(x - x.mean(axis=0)).Q * len(x) ** 0.5 for x in samples]
        samples = [x.mean(axis=0) + z * x.std(axis=0) for x, z in zip(samples, white, strict=True)]
    order = rng.permutation(p)
    dag = np.triu(rng.random((p, p)) < density, 1)[np.ix_(order, order)]
    last = np.argsort(-dag.sum(axis=0))
    if loops:  # through the variables whose gains change
        dag[last[:2]] |= dag.T[last[:2]]
    states = np.zeros((m, p), np.int8)  # the first environment has no parameter of its own
    states[1, last[:3]] = GAINED, MEAN, VARIANCE
    states[2, last[1]] = SEVERED
    states[3, last[:4]] = SEVERED, GAINED, GAINED, MEAN | VARIANCE
    structure = Structure(dag, states, h, noisy, np.arange(p) % 3 == 0 if spared else None)
    structure = replace(structure, slow=slow)
    for a, b in [(last[0], last[1]), (last[1], last[-1])] * pairs:
        structure = structure.flipping_pair(a, b)
    moments = Moments.of(ut.Environments(samples, outliers="keep")).with_means(means)
    layout = Layout(moments, LatentForm.of(form, range(m)), structure)
    rows = [(sample - moments.centre) / moments.scale for sample in samples]
    return layout, rng.normal(0, 0.4 * (6 / p), layout.size), rows


def experiment(seed=0, rows=400, **options):
    dag = [("x0", "x1"), ("x1", "x2"), ("x0", "x3"), ("x2", "x3"), ("x3", "x4"), ("x2", "x5")]
    options = {"interventions": DESIGN, "loading_sd": 0.6} | options
    return ut.simulate.experiment(dag, rows=rows, seed=seed, **options)


def fit_of(truth, data=None, **options):
    options = {"n_latents": truth.n_latents, "interventions": truth.interventions} | options
    return ut.fit(truth.data if data is None else data, truth.dag, environment=ENV, **options)


def distributions(layout, vector):
    """For each environment: the covariance of a row, and the mean and covariance of its mean."""
    model, moments = layout.unpack(vector), layout.moments
    p, h = model.loadings.shape
    for e, n in enumerate(moments.rows):
        total = np.linalg.inv(np.eye(p) - model.gains[e][:, None] * model.weights.T)
        reach = total @ (model.gains[e][:, None] * model.loadings)
        own = total @ np.diag(model.noise[e]) @ total.T + np.diag(model.errors)
        shared = np.zeros((p, p))
        for a, b in layout.structure.pair_ends:
            cause = np.zeros(p)
            cause[[a, b]] = model.pair_loadings[a, b], model.pair_loadings[b, a]
            shared += np.outer(model.gains[e] * cause, model.gains[e] * cause)
        own += total @ shared @ total.T
        psi = model.factors[e] @ model.factors[e].T
        mean, lasting = moments.means[e], model.weights + model.slow_weights
        drift, bend, spread = np.exp(model.mean_terms[:3])
        largest = np.sqrt(1 + (moments.means**2).max(axis=1))
        unit = np.median(largest) if layout.structure.slow else largest[e]
        scale = (layout.structure.interventions[e] & MEAN) * unit
        direct = model.noise[e] / n + drift * np.exp(model.drift_offsets) + spread * scale**2
        arriving = mean[:, None] * lasting - moments.unclear[e][:, None] * model.slow_weights
        for i in range(p * layout.structure.slow):
            if hits := moments.means[layout.structure.interventions[:, i] & MEAN > 0, i].tolist():
                arriving[i] *= 1 - mean[i] / max(hits, key=abs)
        leads_back = np.linalg.matrix_power(np.eye(p) + layout.structure.graph, p).T > 0
        direct += bend * (arriving**2 * ~leads_back).sum(axis=0)
        slowly = np.linalg.inv(np.eye(p) - model.gains[e][:, None] * lasting.T)
        hidden = slowly @ (model.gains[e][:, None] * model.loadings)
        of_mean = slowly @ (np.diag(direct) + shared / n) @ slowly.T + np.diag(model.errors / n)
        of_mean += hidden @ (psi / n + model.batch * np.eye(h)) @ hidden.T
        withheld = model.gains[e] * (moments.unclear[e] @ model.slow_weights)
        expected = slowly @ (model.intercepts + model.mean_terms[3] * scale - withheld)
        yield own + reach @ psi @ reach.T, expected, of_mean


def log_density(layout, vector, samples):
    """Without its 2 pi term."""
    value, constant = 0.0, samples[0].shape[1] / 2 * np.log(2 * np.pi)
    for rows, (covariance, *of_mean) in zip(samples, distributions(layout, vector), strict=True):
        mean = rows.mean(axis=0)
        value += (multivariate_normal(mean, covariance).logpdf(rows) + constant).sum()
        if layout.moments.models_means:
            value += multivariate_normal(*of_mean).logpdf(mean) + constant
    return value


def derivatives(function, point, step=1e-5):
    """By central differences, with the parameter on the first axis."""
    steps = step * np.eye(len(point))
    return np.array([(function(point + s) - function(point - s)) / (2 * step) for s in steps])


def fisher_of_rows(layout, vector):
    """The sum over environments of their share times tr(C^-1 dC C^-1 dC)."""

    def covariances(point):
        return np.array([covariance for covariance, _, _ in distributions(layout, point)])

    relative = np.linalg.solve(covariances(vector), derivatives(covariances, vector))
    return np.einsum("e,aeij,beji->ab", layout.moments.shares, relative, relative, optimize=True)


def as_matrix(information):
    """The blocks of an `Information` put together."""
    layout, n = information.layout, information.layout.n_shared
    lower = np.zeros((layout.size, layout.size))
    lower[:n, :n] = information.shared
    lower[n : n + len(information.cross), :n] = information.cross
    for start, stop in zip(layout.own_starts[:-1], layout.own_starts[1:], strict=True):
        lower[start:stop, start:stop] = information.own[start - n : stop - n, : stop - start]
    return np.tril(lower) + np.tril(lower, -1).T


def with_structure(layout, **changes):
    return Layout(layout.moments, layout.form, replace(layout.structure, **changes))


def usual_noise(layout, vector):
    return NOISE_FLOOR + np.exp(layout.fields(vector).log_noise)
