"""Real data: a light tunnel, a drug screen, faults in microservices, and the paper's two studies.

The files are other people's, and are not in the package.

Each loader looks in its `folder` argument, else in the folder that the environment variable
`UTLVCE_PM_DATA` names, else downloads the files once, checks them and keeps them in a cache. Such a
folder is laid out as that cache is: it holds `light_tunnel/`, `sachs/`, `reservoirs/`, `screens/`
and `services/`, or is the folder of one study.
"""

from __future__ import annotations

import os as _os
from pathlib import Path as _Path

import networkx as nx
import numpy as np
import pandas as pd

from utlvce_pm._data.downloads import locate as _locate
from utlvce_pm._data.studies import Study as _Study
from utlvce_pm._data.studies import study as _study
from utlvce_pm._errors import InputError
from utlvce_pm._graphs.equivalence import members_of_cpdag as _members_of_cpdag

__all__ = [
    "drug_pairs",
    "light_tunnel",
    "light_tunnel_graph",
    "light_tunnel_targets",
    "petshop",
    "petshop_graph",
    "petshop_targets",
    "protein_graphs",
    "proteins",
    "reservoirs",
]

_Folder = str | _os.PathLike[str] | None

# The files' column names and the usual ones, in the order of the graph files' rows.
_PROTEINS = {
    "praf": "RAF",
    "pmek": "MEK",
    "p44/42": "ERK",
    "plcg": "PLCg",
    "PIP2": "PIP2",
    "PIP3": "PIP3",
    "PKC": "PKC",
    "pakts473": "AKT",
    "PKA": "PKA",
    "pjnk": "JNK",
    "P38": "P38",
}
_CONDITIONS = (
    "cd3cd28",
    "cd3cd28+aktinhib",
    "cd3cd28+g0076",
    "cd3cd28+ly",
    "cd3cd28+psitect",
    "cd3cd28+u0126",
    "b2camp",
    "pma",
)
_DAGS = {
    "Consensus": "concensus",
    "Reconstructed": "reconstructed",
    "Eaton": "eaton",
    "Mooij": "mooji",
}
_RESERVOIRS = (
    *("SHA", "ORO", "CLE", "NML", "DNP", "BER", "ALM", "EXC", "PNF", "FOL"),
    *("BUL", "ISB", "MIL", "CMN", "WRS"),
)
_PERIODS = ("normal", "drought 1", "drought 2", "drought 3")
_COLOURS = ("red", "green", "blue")
_SENSORS = tuple(f"{band}_{place}" for band in ("ir", "vis") for place in (1, 2, 3))
_TUNNEL = (
    *(*_COLOURS, "current", *_SENSORS, "pol_1", "pol_2", "angle_1", "angle_2"),
    *(f"l_{place}{led}" for place in (1, 2, 3) for led in (1, 2)),
)


def light_tunnel(folder: _Folder = None) -> pd.DataFrame:
    """A physical system with a known graph: 20 variables under 19 conditions, in 28,000 rows.

    A light source (`red`, `green`, `blue`) draws a `current` and shines on infrared and visible
    light sensors at three places (`ir_*`, `vis_*`). Each place has two small LEDs (`l_*`). Two
    polarisers (`pol_*`, measured as `angle_*`) stand before the third. The column `"condition"` is
    the environment, with the baseline `"reference"` first. Six conditions brighten one colour, and
    twelve shorten one sensor's exposure.

    These are experiments of `lt_interventions_standard_v1` from the Causal Chambers, under CC BY
    4.0. Cite Gamella, Peters and Bühlmann, Nature Machine Intelligence, 2025.
    """
    tables = []
    for condition in light_tunnel_targets():
        path = _locate(f"light_tunnel/original/uniform_{condition}.csv", folder)
        tables.append(_table(path, list(_TUNNEL), header=True).assign(condition=condition))
    return pd.concat(tables, ignore_index=True)


def light_tunnel_graph() -> nx.DiGraph:
    """The 39 true edges among the columns of `light_tunnel`, as the Causal Chambers give them."""
    dag = nx.DiGraph()
    dag.add_nodes_from(_TUNNEL)
    dag.add_edges_from((colour, lit) for colour in _COLOURS for lit in ("current", *_SENSORS))
    for k in (1, 2):
        dag.add_edges_from((f"pol_{k}", effect) for effect in ("ir_3", "vis_3", f"angle_{k}"))
        dag.add_edges_from((f"l_{sensor[-1]}{k}", sensor) for sensor in _SENSORS)
    return dag


def light_tunnel_targets() -> dict[str, list[str]]:
    """The variables that each condition of `light_tunnel` really disturbed."""
    return {
        "reference": [],
        **{f"{name}_{dose}": [name] for name in _COLOURS for dose in ("mid", "strong")},
        **{f"t_{name}_{dose}": [name] for name in _SENSORS for dose in ("weak", "strong")},
    }


def proteins(folder: _Folder = None, *, log: bool = False) -> pd.DataFrame:
    """Flow cytometry of 11 signalling proteins under 8 conditions (Sachs et al., Science 2005).

    One row per cell. The column `"condition"` is the environment, with the baseline `"cd3cd28"`
    first. Raw values are very heavy-tailed; `log=True` gives their natural logarithms.
    """
    tables = []
    for condition in _CONDITIONS:
        table = _table(_locate(f"sachs/{condition}.csv", folder), list(_PROTEINS), header=True)
        table = table.rename(columns=_PROTEINS)
        tables.append((table.apply(np.log) if log else table).assign(condition=condition))
    return pd.concat(tables, ignore_index=True)


def protein_graphs(folder: _Folder = None) -> dict[str, nx.DiGraph]:
    """The 16 published graphs that the paper scores, over the columns of `proteins`.

    They are `"Consensus"` and `"Reconstructed"` (Sachs et al.), `"Eaton"` (Eaton and Murphy),
    `"Mooij"` (Mooij and Heskes), and `"Dantzig 1"` to `"Dantzig 12"`: the members of the class
    found by Meinshausen et al. (2016), numbered as in the paper.
    """
    graphs = {
        name: nx.from_numpy_array(_adjacency(file, folder), create_using=nx.DiGraph, edge_attr=None)
        for name, file in _DAGS.items()
    }
    cpdag = _adjacency("ICP", folder)
    # The paper counts in binary: a digit for each undirected edge, 1 where it points backwards.
    undirected = np.argwhere(np.triu(cpdag & cpdag.T)).tolist()
    members = sorted(
        _members_of_cpdag(cpdag), key=lambda dag: [dag.has_edge(j, i) for i, j in undirected]
    )
    graphs |= {f"Dantzig {number}": dag for number, dag in enumerate(members, 1)}
    names = dict(enumerate(_PROTEINS.values()))
    return {name: nx.relabel_nodes(dag, names) for name, dag in graphs.items()}


def reservoirs(folder: _Folder = None, *, count: int = 10) -> pd.DataFrame:
    """Seasonally adjusted volumes of Californian reservoirs, 2003 to 2015 (Taeb et al., 2017).

    One row per month, for the first `count` of 15 reservoirs; the paper uses ten. The column
    `"period"` is the environment: `"normal"` (84 months), then `"drought 1"` to `"drought 3"` (24
    each).
    """
    if not isinstance(count, int | np.integer) or not 1 <= count <= len(_RESERVOIRS):
        raise InputError(f"count must be a whole number from 1 to 15, not {count!r}.")
    tables = []
    for number, period in enumerate(_PERIODS, 1):
        path = _locate(f"reservoirs/train_{number}.txt", folder)
        table = _table(path, list(_RESERVOIRS), header=False)
        tables.append(table.iloc[:, :count].assign(period=period))
    return pd.concat(tables, ignore_index=True)


def drug_pairs(folder: _Folder = None) -> pd.DataFrame:
    """A bulk screen: 82 proteins and phosphoproteins under 89 drugs and pairs of drugs.

    There is one row for each `"condition"`, named by drug and dose, as in `"AK|5,HN|6"`. The values
    are changes from untreated cells, so pass `changes=True`. The true graph is not known.

    The data are those of Korkut et al., eLife 2015, as `sanderlab/CellBox` gives them under the MIT
    licence.
    """
    return _labelled(_study("screens/drug_pairs", folder), "condition")


def petshop(folder: _Folder = None, *, metric: str = "latency") -> pd.DataFrame:
    """The average `"latency"` or `"availability"` of 41 microservices, with injected faults.

    The column `"period"` is the environment: `"normal"` (589 rows), and then five rows for each of
    14 faults of latency, or 12 of availability. Rows are in time order and have gaps, so pass
    `serial=True, missing="model"`.

    This is the low-traffic part of `amazon-science/petshop-root-cause-analysis`, under CC BY 4.0.
    Cite Hardt et al., CLeaR 2024.
    """
    return _labelled(_petshop(folder, metric), "period")


def petshop_graph(folder: _Folder = None) -> nx.DiGraph:
    """The call graph of `petshop`, reversed: an edge leads from a service to one that calls it."""
    found = _petshop(folder, "latency")
    graph = nx.DiGraph()
    graph.add_nodes_from(found.table.columns.drop("environment"))
    graph.add_edges_from(found.edges)
    return graph


def petshop_targets(folder: _Folder = None, *, metric: str = "latency") -> dict[str, list[str]]:
    """The service into which each fault of `petshop` was injected: its root cause."""
    return _petshop(folder, metric).targets


def _petshop(folder: _Folder, metric: str) -> _Study:
    if metric not in ("latency", "availability"):
        raise InputError(f'metric must be "latency" or "availability", not {metric!r}.')
    return _study(f"services/petshop_{metric}", folder)


def _labelled(found: _Study, label: str) -> pd.DataFrame:
    return found.table.drop(columns="environment").assign(**{label: found.table["environment"]})


def _adjacency(name: str, folder: _Folder) -> np.ndarray:
    path = _locate(f"sachs/Sachs_{name}.txt", folder)
    matrix = _table(path, list(_PROTEINS), header=False).to_numpy()
    if len(matrix) != len(_PROTEINS):
        raise InputError(f"{path} is not an 11 x 11 adjacency matrix. Fetch it again.")
    return matrix != 0


def _table(path: _Path, columns: list[str], header: bool) -> pd.DataFrame:
    try:
        table = pd.read_csv(
            path, header=0 if header else None, dtype=float, usecols=columns if header else None
        )
        return table[columns] if header else table.set_axis(columns, axis=1)
    except (OSError, ValueError, KeyError) as error:
        raise InputError(f"{path} is not the published file ({error}). Fetch it again.") from error
