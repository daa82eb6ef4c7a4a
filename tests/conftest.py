import os
from pathlib import Path

import pytest

os.environ.setdefault("MPLBACKEND", "Agg")

ROOT = Path(__file__).parent.parent


@pytest.fixture(scope="session")
def real_data():
    """The folder that holds `sachs/` and `reservoirs/`, which are not part of the project."""
    folder = Path(os.environ.get("UTLVCE_PM_DATA", ROOT.parent / "shared" / "data"))
    if not (folder / "sachs").is_dir():
        pytest.skip("the protein and reservoir data are absent; set UTLVCE_PM_DATA to their folder")
    return folder
