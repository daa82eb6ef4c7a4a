import tracemalloc

import numpy as np
import pandas as pd
import pytest
from scipy import sparse

import utlvce_pm as ut
from utlvce_pm._data import matrices

anndata = pytest.importorskip("anndata")

GENES = ["STAT1", "JAK2", "HLA-A", "NKX2-1", "NKX2", "CTRL", "silent", "loud"]
LABELS = ["CTRL", "ko_JAK2", "STAT1g2"]


def screen(kind=np.asarray):
    values = np.random.default_rng(0).poisson([2, 2, 3, 1, 1, 1, 0, 9], (300, 8)).astype("float32")
    obs = pd.DataFrame({"guide": pd.Categorical(LABELS * 100)}, [f"c{i}" for i in range(300)])
    layers = {"log": kind(np.log1p(values))}
    return anndata.AnnData(kind(values), obs, pd.DataFrame(index=GENES), layers=layers)


@pytest.mark.parametrize("kind", [np.asarray, sparse.csr_matrix, sparse.csc_matrix])
@pytest.mark.parametrize("layer", [None, "log"])
def test_memory_and_files_dense_and_sparse(kind, layer, tmp_path, monkeypatch):
    monkeypatch.setattr(matrices, "_BATCH_CELLS", 400)
    adata, path = screen(kind), tmp_path / "screen.h5ad"
    adata.write_h5ad(path)
    backed = anndata.read_h5ad(path, backed="r")
    for source in (adata, backed):
        genes = ut.single_cell.choose_genes(source, "guide", most_variable=1, layer=layer)
        assert genes[:2] == ["STAT1", "JAK2"]
        assert layer or genes[2] == "loud"
    genes, options = genes[::-1], {"columns": genes[::-1], "layer": layer}
    groups = adata.to_df(layer)[genes].astype(float).groupby(adata.obs.guide, observed=True)
    for data in (
        ut.Environments(adata, "guide", **options),
        ut.Environments(backed, "guide", **options),
        ut.read(path, "guide", **options),
        ut.Environments({name: adata[adata.obs.guide == name] for name in LABELS}, **options),
    ):
        assert (list(data.variables), list(data.names)) == (genes, LABELS)
        np.testing.assert_allclose(
            data.covariances, [groups.get_group(k).cov(ddof=0) for k in LABELS]
        )
    backed.file.close()


def test_only_the_chosen_genes_are_made_dense():
    wide = sparse.random(4000, 30_000, density=0.002, format="csr", rng=0)
    adata = anndata.AnnData(wide, obs=pd.DataFrame({"guide": ["a", "b"] * 2000}).rename(index=str))
    with pytest.raises(ut.InputError, match="30,000 genes.*choose_genes"):
        ut.Environments(adata, "guide")
    tracemalloc.start()
    genes = ut.single_cell.choose_genes(adata, most_variable=20)
    assert ut.Environments(adata, "guide", columns=genes).means.shape == (2, 20)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8 * 4000 * 30_000 / 20


def test_faults_are_named():
    with pytest.raises(ut.InputError, match="no layer 'counts'.*'log'"):
        ut.Environments(screen(), "guide", layer="counts")
    with pytest.raises(ut.InputError, match=r"\.obs.*Did you mean 'guide'"):
        ut.Environments(screen(), "guides")
    with pytest.raises(ut.InputError, match="No gene was chosen"):
        ut.single_cell.choose_genes(screen())


def test_labels_name_genes():
    named = {
        "STAT1": ["STAT1"],
        "sgSTAT1_2": ["STAT1"],
        "STAT1-KO": ["STAT1"],
        "JAK2+STAT1": ["JAK2", "STAT1"],
        "HLA-A+ctrl": ["HLA-A"],
        "NKX2-1": ["NKX2-1"],
        "NKX2-3": ["NKX2"],
    }
    adata = screen()
    adata.obs["guide"] = np.resize([*named, "STAT10", "CTRL", "non-targeting"], 300)
    with pytest.warns(ut.DataWarning, match="Label 'STAT10' names no gene"):
        assert ut.single_cell.known_interventions(adata, "guide") == named
        chosen = ut.single_cell.known_interventions(adata, "guide", columns=["JAK2"])
    assert chosen == {"JAK2+STAT1": ["JAK2"]}
    data = ut.Environments(screen(), "guide", columns=["JAK2", "loud"])
    with pytest.warns(ut.DataWarning, match="Label 'STAT1g2'"):
        assert ut.single_cell.known_interventions(data) == {"ko_JAK2": ["JAK2"]}


def test_a_result_is_stored_and_survives_saving(truth, result, tmp_path):
    values = truth.data.drop(columns="environment").assign(spare=1.0).iloc[:, ::-1]
    adata = anndata.AnnData(values.rename(index=str))
    ut.single_cell.store(adata, result)
    adata.write_h5ad(tmp_path / "answer.h5ad")
    saved = anndata.read_h5ad(tmp_path / "answer.h5ad")
    weights = pd.DataFrame(saved.varp["utlvce"].toarray(), saved.var_names, saved.var_names)
    assert np.count_nonzero(weights) == len(result.edges)
    for edge in result.edges.itertuples():
        assert weights.loc[edge.cause, edge.effect] == edge.weight
    assert set(saved.var_names[saved.var.utlvce_target]) == set(result.targets)
    assert saved.var_names[~saved.var.utlvce_used].tolist() == ["spare"]
    assert (
        saved.uns["utlvce"]["interventions"].variable.tolist()
        == result.interventions.variable.tolist()
    )


@pytest.mark.filterwarnings("error")
def test_guides_symbols_and_labels_that_name_nothing():
    adata = screen()
    guides = ["JAK2-sgRNA1", "JAK2_gRNA2", "sgRNA-JAK2", "JAK2.sg3", "JAK2-guide-1", "shJAK2#2"]
    adata.obs["guide"] = np.resize([*guides, "NTg1", "non-targeting", "neg_ctrl"], 300)
    assert ut.single_cell.known_interventions(adata, "guide") == {g: ["JAK2"] for g in guides}
    adata.var_names = [f"ENSG{j}" for j in range(8)]
    with pytest.warns(ut.DataWarning, match="'JAK2-sgRNA1'.*names no gene.*ENSG0.*gene_symbols"):
        assert ut.single_cell.known_interventions(adata, "guide") == {}
    adata.var["gene_symbols"] = GENES
    assert ut.single_cell.choose_genes(adata, "guide") == ["ENSG1"]


@pytest.mark.parametrize("kind", [np.asarray, sparse.csr_matrix])
def test_a_missing_value_does_not_cost_a_gene_its_rank(kind):
    adata = screen()
    adata.X[5, 7] = np.nan
    adata.X = kind(adata.X)
    assert ut.single_cell.choose_genes(adata, most_variable=2) == ["loud", "HLA-A"]
    assert np.isnan(adata.X[5, 7])


@pytest.mark.parametrize("kind", [np.asarray, sparse.csr_matrix, sparse.csc_matrix])
def test_zarr_dask_and_lazy_stores(kind, tmp_path):
    array = pytest.importorskip("dask.array")
    adata, genes = screen(kind), ["loud", "JAK2"]
    adata.var["gene_name"] = GENES
    adata.write_zarr(tmp_path / "screen.zarr")
    adata.write_h5ad(tmp_path / "screen.h5ad")
    expected = ut.Environments(adata, "guide", columns=genes)
    adata.X = array.from_array(adata.X, chunks=(70, 5), asarray=False)
    sources = [adata]
    if read_lazy := getattr(anndata.experimental, "read_lazy", None):
        sources += map(read_lazy, tmp_path.iterdir())
    found = [ut.read(tmp_path / "screen.zarr", "guide", columns=genes)]
    for source in sources:
        chosen = ut.single_cell.choose_genes(source, "guide", most_variable=1)
        assert chosen == ["STAT1", "JAK2", "loud"]
        found.append(ut.Environments(source, "guide", columns=genes))
    for data in found:
        assert data.names == expected.names
        np.testing.assert_allclose(data.covariances, expected.covariances)
