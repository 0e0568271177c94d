"""A whole example on one machine: embed a graph, find communities, plot them, and add new nodes.

    python jobs/laptop.py EDGES FOLDER [K]

EDGES is a Parquet file or folder with the columns src and dst, and K the number of communities.
"""

import sys
from pathlib import Path

import pandas as pd

from dask_dirembed import communities, embed, transform


def main(edges_path: str, folder: Path, k: int = 4) -> None:
    # Hold out a few nodes, to play the part of new ones in step 4.
    edges = pd.read_parquet(edges_path)
    new_nodes = edges["src"].drop_duplicates().sample(5, random_state=0)
    has_new_node = edges["src"].isin(new_nodes) | edges["dst"].isin(new_nodes)
    known_edges = edges[~has_new_node]

    # 1. Embed. `metric` also measures how far the field can be trusted.
    result = embed(known_edges, dimensions=3, metric=True, out=folder / "result", overwrite=True)
    print(result, result.manifest["fit"], sep="\n")

    # 2. Find communities, and the net flow between them.
    groups = communities(known_edges, k, out=folder / "communities", overwrite=True)
    print(f"\n{groups}\n{groups.flows.head().to_string(index=False)}")

    # 3. Draw the vector field over the communities.
    axes = result.plot(nodes=groups.nodes, color="community", streamlines=True)
    axes.figure.savefig(folder / "picture.png", dpi=150)

    # 4. Give the new nodes coordinates in the same embedding, without solving again.
    placed = transform(result, edges[has_new_node]).nodes.compute()
    shown = placed[["node", "phi_1", "phi_2", "field_1", "field_2"]]
    print(f"\nNew nodes\n{shown.to_string(index=False)}")

    print(f"\nSee {folder / 'picture.png'}. For an interactive report, run:")
    print(f"dirembed report {folder / 'result'} --nodes {folder / 'communities'}")


if __name__ == "__main__":
    if len(sys.argv) not in (3, 4):
        sys.exit(__doc__)
    main(sys.argv[1], Path(sys.argv[2]), *map(int, sys.argv[3:]))
