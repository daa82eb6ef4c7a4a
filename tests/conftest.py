import os
import warnings
from pathlib import Path

import pytest

import problems
import utlvce_pm as ut

os.environ.setdefault("MPLBACKEND", "Agg")

ROOT = Path(__file__).parent.parent


@pytest.fixture(scope="session")
def real_data():
    """The folder that holds `sachs/` and `reservoirs/`, which are not part of the project."""
    folder = Path(os.environ.get("UTLVCE_PM_DATA", ROOT.parent / "shared" / "data"))
    if not (folder / "sachs").is_dir():
        pytest.skip("the protein and reservoir data are absent; set UTLVCE_PM_DATA to their folder")
    return folder


@pytest.fixture(scope="session")
def truth():
    return problems.open_chain()


@pytest.fixture(scope="session")
def result(truth):
    return ut.discover(truth.data, "environment")


@pytest.fixture(scope="session")
def selection(truth):
    padded = [*truth.dag.edges, ("x0", "x5"), ("x2", "x7")]
    graphs = {"padded": padded, "reversed": truth.dag.reverse(), "empty": []}
    return ut.select(truth.data, graphs, prune=True, environment="environment")


@pytest.fixture(scope="session")
def posterior(truth):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ut.ConvergenceWarning)
        return ut.sample_posterior(truth.data, "environment", draws=150, chains=2)
