"""From RNA velocity to arrows, pseudotime and fates: `python jobs/pancreas.py [pancreas.png]`.

It needs scVelo, which downloads 3,696 cells of the mouse pancreas (Bastidas-Ponce et al., 2019).
"""

import sys
from typing import Any

import scanpy as sc
import scvelo as scv
from matplotlib import pyplot

import dask_dirembed

TERMINAL_TYPES = ["Alpha", "Beta", "Delta", "Epsilon"]


def add_transitions(adata: Any) -> None:
    """Store the transition matrix that scVelo derives from RNA velocity."""
    scv.pp.filter_and_normalize(adata, min_shared_counts=20)
    sc.pp.log1p(adata)
    sc.pp.pca(adata)
    sc.pp.neighbors(adata, n_neighbors=30)
    scv.pp.moments(adata, n_pcs=None, n_neighbors=None)
    scv.tl.velocity(adata, mode="deterministic")
    scv.tl.velocity_graph(adata, show_progress_bar=False)
    adata.obsp["transitions"] = scv.utils.get_transition_matrix(adata)


def draw(adata: Any, picture: str) -> None:
    dask_dirembed.embed(adata, graph="transitions", positions="X_umap", auto=True).annotate(adata)
    targets = adata.obs["clusters"][adata.obs["clusters"].isin(TERMINAL_TYPES)]
    dask_dirembed.fates(adata, targets, graph="transitions").annotate(adata)

    figure, axes = pyplot.subplots(1, 3, figsize=(13, 3.6), layout="constrained")
    scv.pl.velocity_embedding_stream(
        adata,
        "umap",
        vkey="dirembed",
        color="clusters",
        title="field",
        size=160,
        ax=axes[0],
        show=False,
    )
    for ax, column in zip(axes[1:], ["potential", "fate_Beta"], strict=True):
        sc.pl.umap(adata, color=column, frameon=False, ax=ax, show=False)
    figure.savefig(picture, dpi=90)


if __name__ == "__main__":
    cells = scv.datasets.pancreas()
    add_transitions(cells)
    draw(cells, sys.argv[1] if sys.argv[1:] else "pancreas.png")
