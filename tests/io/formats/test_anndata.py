"""AnnData as the edges, as positions and targets, and as the place to write a result."""

import gzip

import anndata
import dask.array as da
import h5py
import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp
from sklearn.neighbors import kneighbors_graph

from dask_dirembed import (
    EmbeddingWarning,
    InputError,
    communities,
    embed,
    fates,
    read_graph,
    transform,
)
from dask_dirembed.io.formats.anndata_input import convert_anndata
from dask_dirembed.options import Reading
from tests.commands.fates.oracle import assert_agrees, direct, table
from tests.helpers import dirembed

N = 400


@pytest.fixture
def adata():
    """Cells on a strip, which drift to the right. Their names are in no order."""
    rng = np.random.default_rng(0)
    X = rng.random((N, 2)) * [3, 1]
    distances = kneighbors_graph(X, 15, mode="distance")
    i, j = (distances + distances.T).nonzero()
    step = X[j] - X[i]
    T = sp.csr_matrix((np.exp(step[:, 0] / np.linalg.norm(step, axis=1)), (i, j)))
    end = np.where(X[:, 0] > 2.9, np.where(X[:, 1] > 0.5, "upper", "lower"), None)
    names = [f"ACGT{k}-1" for k in rng.permutation(N)]
    obs = pd.DataFrame({"end": pd.Categorical(end)}, names)
    obsp = {"T_fwd": T, "distances": distances}
    return anndata.AnnData(rng.poisson(1.0, (N, 5)), obs, obsp=obsp, obsm={"X_umap": X})


@pytest.fixture(params=["object", "file"])
def given(request, tmp_path):
    def give(adata):
        if request.param == "object":
            return adata
        adata.write_h5ad(tmp_path / "cells.h5ad")
        return tmp_path / "cells.h5ad"

    return give


def assert_reads_as(edges, adata, matrix, **reading):
    graph = read_graph(edges, **reading)
    order = adata.obs_names.get_indexer(graph.nodes.compute())
    expected = sp.csr_array(matrix, dtype=float)[order][:, order]
    assert len(order) == N
    np.testing.assert_array_equal(graph.affinity.compute().toarray(), expected.toarray())


@pytest.mark.parametrize("form", [sp.csr_matrix, sp.csc_matrix, lambda T: T.toarray()])
def test_the_one_plausible_graph_needs_no_key(given, adata, form):
    T = adata.obsp["T_fwd"].astype(np.float32)
    adata.obsp["T_fwd"] = form(T)
    assert_reads_as(given(adata), adata, T)


def test_several_graphs_are_listed(given, adata):
    T = adata.obsp["T_fwd"]
    adata.obsp["connectivities"] = T + T.T
    adata.uns |= {"velocity_graph": T, "velocity_graph_neg": -T, "neighbors": {"k": 15}}
    with pytest.raises(
        InputError, match=r"graphs: 'T_fwd', 'connectivities', 'velocity_graph'. Ch"
    ):
        embed(given(adata))
    with pytest.raises(InputError, match=r"no graph 'T'. Give `graph` one of 'T_fwd', "):
        embed(given(adata), graph="T")
    assert_reads_as(given(adata), adata, T + T.T, graph="connectivities")
    with pytest.warns(EmbeddingWarning, match="only scVelo's positive cosines"):
        embed(given(adata), graph="velocity_graph")


def test_distances_are_refused_or_draw_a_warning(given, adata):
    del adata.obsp["T_fwd"]
    with pytest.raises(InputError, match="only 'distances', and distances are not affinities"):
        embed(given(adata))
    with pytest.warns(EmbeddingWarning, match=r"obsp\['distances'\] seems to hold distances"):
        embed(given(adata), graph="distances")
    assert not embed(given(adata), graph="distances", unweighted=True).manifest["warnings"]


@pytest.mark.parametrize("dimensions", [2, 10, 30])
@pytest.mark.parametrize("seed", range(3))
def test_distances_are_told_from_affinities_under_any_name(tmp_path, adata, dimensions, seed):
    X = (
        np.random.default_rng(seed).normal(size=(N, dimensions))
        / np.arange(1, dimensions + 1) ** 0.5
    )
    D = kneighbors_graph(X, 15, mode="distance")
    affinities, noise = D.copy(), D.copy()
    affinities.data = np.exp(-((D.data / D.data.mean()) ** 2))
    noise.data = np.random.default_rng(seed).random(D.nnz)
    asymmetric = D.multiply(noise + (D > 0)).tocsr()  # favours far cells, as velocities can
    for matrix in (D, affinities, asymmetric, noise + noise.T, D > 0, adata.obsp["T_fwd"]):
        cells = anndata.AnnData(obs=adata.obs, obsp={"knn": matrix})
        warnings = convert_anndata(cells, Reading(), str(tmp_path)).warnings
        assert any("seems to hold distances" in text for text in warnings) == (matrix is D)


def test_missing_or_invalid_graphs_are_refused(given, adata):
    with pytest.raises(InputError, match="no graph in obsp"):
        embed(given(anndata.AnnData(obs=adata.obs)))
    adata.obsp["T_fwd"].data[3] = -1
    with pytest.raises(InputError, match=r"holds -1.0 at"):
        embed(given(adata))
    adata.obs_names = [*adata.obs_names[1:], adata.obs_names[5]]
    with pytest.raises(InputError, match=f"name '{adata.obs_names[-1]}'.*obs_names_make_unique"):
        embed(given(adata))


def test_the_counts_of_a_file_are_never_read(adata, tmp_path):
    adata.write_h5ad(tmp_path / "cells.h5ad")
    with h5py.File(tmp_path / "cells.h5ad", "a") as file:
        del file["X"]
        file.create_dataset("X", (N, 10**10), "f4", chunks=(1, 1000))
    assert embed(tmp_path / "cells.h5ad", positions="X_umap").manifest["counts"]["nodes"] == N


def test_files_that_cannot_be_read(adata, tmp_path):
    path = tmp_path / "cells.h5ad"
    adata.write_h5ad(path)
    whole = path.read_bytes()

    def refused(message, data=whole, indices=None, **storage):
        path.write_bytes(data)
        if indices is not None or storage:
            with h5py.File(path, "a") as file:
                del file["obsp/T_fwd/indices"]
                file.create_dataset("obsp/T_fwd/indices", data=indices, **storage)
        with pytest.raises(InputError, match=message):
            embed(path)

    refused("cannot be read as AnnData", whole[: len(whole) // 2])
    refused("Unpack it if it is compressed", gzip.compress(whole))
    refused("cannot be read as AnnData", indices=adata.obsp["T_fwd"].indices + N)
    refused("unpacks to over", shape=(10**11,), dtype="i4", chunks=(1000,))
    refused("in another file", shape=(10,), dtype="i4", external=[(str(path), 0, 40)])
    with h5py.File(path, "w") as file:
        file["matrix"] = np.eye(3)
    refused("is HDF5, but not AnnData", path.read_bytes())


@pytest.mark.parametrize("key", ["X_umap", "umap"])
def test_annotate_writes_each_cell_its_own_values(given, adata, key, tmp_path):
    result = embed(given(adata), positions=key, direction=True)
    shuffled = adata[np.random.default_rng(1).permutation(N)[:300]].copy()
    result.annotate(shuffled)
    rows = result.nodes.compute().set_index("node").loc[shuffled.obs_names]
    np.testing.assert_array_equal(shuffled.obsm["X_dirembed"], rows[["phi_1", "phi_2", "phi_3"]])
    assert (
        shuffled.obs["potential"].corr(pd.Series(shuffled.obsm["X_umap"][:, 0], rows.index)) > 0.95
    )
    for name in ("velocity_umap", "dirembed_umap"):
        V = shuffled.obsm[name]
        assert np.mean(V[:, 0] / np.linalg.norm(V, axis=1)) > 0.9
    shuffled.write_h5ad(tmp_path / "annotated.h5ad")


def test_positions_as_an_array_or_under_no_such_key(adata):
    assert embed(adata, positions=adata.obsm["X_umap"]).manifest["positions"][0] == "x_1"
    assert embed(adata, positions="umap", position_columns="umap_2").manifest["positions"] == [
        "umap_2"
    ]
    with pytest.raises(InputError, match=r"'tsne' is neither. `adata` has 'X_umap'"):
        embed(adata, positions="tsne")
    with pytest.raises(InputError, match="a row of numbers for each of the 400 cells"):
        embed(adata, positions=np.ones((5, 2)))


@pytest.mark.parametrize("names", [["x", "y"], ["umap_1", "umap_2"]])
def test_other_positions_become_a_map_of_their_own(adata, names):
    mirrored = pd.DataFrame(-adata.obsm["X_umap"], adata.obs_names, names)
    embed(adata, positions=mirrored).annotate(adata)
    np.testing.assert_array_equal(adata.obsm["X_positions"], mirrored)
    assert adata.obsm["velocity_positions"][:, 0].mean() < 0
    assert "velocity_umap" not in adata.obsm


def test_annotate_keeps_the_users_own_data(adata):
    adata.obs["potential"] = 7.0
    with pytest.warns(EmbeddingWarning, match=r"is now obs\['potential_before'\]"):
        embed(adata, positions="umap", direction=True).annotate(adata)
    adata.obsm["velocity_umap"] = users_own = np.ones((N, 2))
    embed(adata).annotate(adata)
    assert (adata.obs["potential_before"] == 7).all()
    np.testing.assert_array_equal(adata.obsm["velocity_umap"], users_own)
    with pytest.raises(InputError, match="would erase the others"):
        transform(embed(adata[:300]), adata).annotate(adata)


@pytest.mark.filterwarnings("ignore::anndata.ImplicitModificationWarning")
def test_views(adata, tmp_path):
    result = embed(adata, positions="umap", direction=True)
    result.annotate(adata)
    result.annotate(view := adata[::-2])
    np.testing.assert_array_equal(view.obsm["velocity_umap"], adata.obsm["velocity_umap"][::-2])
    assert list(view.obs) == list(adata.obs)
    adata.write_h5ad(tmp_path / "cells.h5ad")
    with pytest.raises(InputError, match="is a view of a file"):
        result.annotate(anndata.read_h5ad(tmp_path / "cells.h5ad", backed="r")[:100])


def test_scvelo_keeps_its_arrows_and_nothing_stale_is_left(adata):
    embed(adata, positions="umap", direction=True).annotate(adata)
    adata.layers["velocity"] = adata.X
    adata.obsm["velocity_umap"] = users_own = np.ones((N, 2))
    embed(adata, positions="umap").annotate(adata)
    np.testing.assert_array_equal(adata.obsm["velocity_umap"], users_own)
    assert "potential" not in adata.obs
    embed(adata).annotate(adata)
    assert "dirembed_umap" not in adata.obsm


def test_fates_and_communities_in_obs(given, adata, tmp_path):
    fates(adata, table(early=adata.obs_names[:3])).annotate(adata)
    fates(given(adata), "end").annotate(adata)
    ends = adata.obs["end"].reset_index(drop=True).dropna()
    expected = direct(adata.obsp["T_fwd"], pd.DataFrame({"node": ends.index, "label": ends.array}))
    assert_agrees(adata.obs.rename(columns=lambda x: x.removeprefix("dirembed_")), expected)
    assert list(adata.obs["dirembed_likeliest"].cat.categories) == ["lower", "upper"]
    with pytest.warns(EmbeddingWarning, match="100 of 400 cells are not in the result"):
        communities(adata[100:], 2).annotate(adata)
    assert list(adata.obs["dirembed_community"].cat.categories) == ["0", "1"]
    assert list(adata.obs["dirembed_community"].isna()) == [True] * 100 + [False] * 300
    adata.write_h5ad(tmp_path / "annotated.h5ad")


def test_annotate_refuses_other_cells(adata):
    result = embed(adata[1:].obsp["T_fwd"])
    with pytest.raises(InputError, match="such as '0', are not the cells of `adata`"):
        result.annotate(adata)
    with pytest.raises(InputError, match="not a DataFrame"):
        result.annotate(adata.obs)


def warnings_of(adata, folder, graph=None):
    return " ".join(convert_anndata(adata, Reading(graph=graph), str(folder)).warnings)


@pytest.mark.parametrize("reference", ["obsm", "obsp"])
@pytest.mark.parametrize("seed", range(3))
def test_a_graph_in_uns_is_checked_against_what_follows_the_cells(adata, tmp_path, reference, seed):
    T = adata.obsp.pop("T_fwd")
    adata.uns["moves"] = T @ T  # scVelo's graph also reaches the neighbours' neighbours
    if reference == "obsm":
        adata.obsp.clear()
        adata.obsm["X_noise"] = np.random.default_rng(seed).random((N, 2))
    else:
        adata.obsm.clear()
    assert not warnings_of(adata, tmp_path)
    shuffled = adata[np.random.default_rng(seed).permutation(N)].copy()
    assert "uns['moves'] no longer seems to fit the cells" in warnings_of(shuffled, tmp_path)


def test_a_graph_in_uns_of_more_cells_is_named(given, adata):
    adata.uns["velocity_graph"] = adata.obsp["T_fwd"]
    subset = adata[:300].copy()
    misfit = r"uns\['velocity_graph'\] has the shape \(400, 400\) for 300 cells"
    with pytest.warns(EmbeddingWarning, match=misfit):
        embed(given(subset))
    with pytest.raises(InputError, match=misfit):
        embed(given(subset), graph="velocity_graph")


def test_a_backward_kernel_is_announced(adata, tmp_path):
    adata.obsp["T_bwd"] = adata.obsp["T_fwd"].T
    assert "against time" in warnings_of(adata, tmp_path, "T_bwd")
    assert not warnings_of(adata, tmp_path, "T_fwd")


def test_a_graph_may_be_a_dask_array(adata):
    T = adata.obsp["T_fwd"]
    adata.obsp["T_fwd"] = da.from_array(T, chunks=(150, N), asarray=False)
    assert_reads_as(adata, adata, T)


@pytest.mark.filterwarnings("ignore::anndata.OldFormatWarning")
def test_the_categories_of_anndata_0_7(adata, tmp_path):
    adata.write_h5ad(path := tmp_path / "old.h5ad")
    with h5py.File(path, "a") as file:
        del file["obs/end"]
        file["obs/__categories/end"] = ["lower", "upper"]
        file["obs/end"] = adata.obs["end"].cat.codes
        file["obs/end"].attrs["categories"] = file["obs/__categories/end"].ref
    counts = {x["label"]: x["targets"] for x in fates(path, "end").manifest["fates"]}
    assert counts == {**adata.obs["end"].value_counts(), "none": 0}


@pytest.mark.parametrize("marker", [".zgroup", "zarr.json"])
def test_a_zarr_store_is_refused_by_name(tmp_path, marker):
    (tmp_path / marker).write_text("{}")
    with pytest.raises(InputError, match=r"Zarr store.*\.h5ad"):
        embed(tmp_path)


def test_row_numbers_are_not_taken_for_names(adata):
    adata.obs_names = [str(2 * k) for k in range(N)]  # as after filtering unnamed cells
    result = embed(adata.obsp["T_fwd"])
    with pytest.warns(EmbeddingWarning, match="by position"):
        result.annotate(adata)
    np.testing.assert_array_equal(adata.obsm["X_dirembed"], result.coordinates.compute())
    with pytest.warns(EmbeddingWarning, match="by name. That is wrong if they are the row numbers"):
        result.annotate(adata[:100].copy())


def test_the_arrows_go_with_the_map_that_was_named(adata):
    X = adata.obsm.pop("X_umap")
    other = pd.DataFrame({"chain": "TRA", "reads": pd.array([None] * N, "Int64")}, adata.obs_names)
    adata.obsm = {"receptors": other, "X_copy": X.copy(), "X_umap": X}
    embed(adata, positions="X_umap").annotate(adata)
    assert "dirembed_umap" in adata.obsm
    embed(adata, positions=X).annotate(adata)
    assert "dirembed_copy" in adata.obsm


def test_labels_that_differ_in_a_slash_get_a_column_each(adata):
    ends = adata.obs["end"].cat.rename_categories({"lower": "T/NK", "upper": "T_NK"})
    with pytest.warns(EmbeddingWarning, match=r"'fate_T/NK' is in obs\['fate_T_NK_'\]"):
        fates(adata, ends).annotate(adata)
    assert (adata.obs["fate_T_NK_"][ends == "T/NK"] == 1).all()
    assert (adata.obs["fate_T_NK"][ends == "T_NK"] == 1).all()


@pytest.mark.system
def test_the_commands_take_keys_and_stay_current(adata, tmp_path):
    adata.write_h5ad(tmp_path / "cells.h5ad")
    for command in (
        ["embed", "--positions", "X_umap", "-o", "map", "--workers", 2],
        ["fates", "--targets", "end", "-o", "fates"],
    ):
        command += ["cells.h5ad", "--graph", "T_fwd"]
        assert "AnnData, obsp['T_fwd']" in dirembed(*command, cwd=tmp_path).stderr
        assert "is current" in dirembed(*command, cwd=tmp_path).stdout
    dirembed(
        "report", "map", "--nodes", "cells.h5ad", "--color", "end", "-o", "a.svg", cwd=tmp_path
    )
    assert "upper" in (tmp_path / "a.svg").read_text()
