"""From an edge table to its picture, its communities and its new nodes, on this machine.

    python jobs/laptop.py EDGES FOLDER [K]

EDGES is a Parquet file or folder with the columns src and dst, and K the number of communities.
"""

import sys
from pathlib import Path

import pandas as pd

from dask_dirembed import communities, embed, transform


def main(edges_path: str, folder: Path, k: int = 4) -> None:
    # Keep a few nodes back, to arrive later.
    edges = pd.read_parquet(edges_path)
    late = edges["src"].drop_duplicates().sample(5, random_state=0)
    of_late_nodes = edges["src"].isin(late) | edges["dst"].isin(late)
    today = edges[~of_late_nodes]

    # 1. Embed. `metric` also measures how far the field can be trusted.
    result = embed(today, dimensions=3, metric=True, out=folder / "result", overwrite=True)
    print(result, result.manifest["fit"], sep="\n")

    # 2. Find communities, and the net flow between them.
    groups = communities(today, k, out=folder / "communities", overwrite=True)
    print(f"\n{groups}\n{groups.flows.head().to_string(index=False)}")

    # 3. Draw the field over them.
    axes = result.plot(nodes=groups.nodes, color="community", streamlines=True)
    axes.figure.savefig(folder / "picture.png", dpi=150)

    # 4. Place the late nodes, without a new solve.
    placed = transform(result, edges[of_late_nodes]).nodes.compute()
    shown = placed[["node", "phi_1", "phi_2", "field_1", "field_2"]]
    print(f"\nNew nodes\n{shown.to_string(index=False)}")

    print(f"\nSee {folder / 'picture.png'}. For a page to explore, run:")
    print(f"dirembed report {folder / 'result'} --nodes {folder / 'communities'}")


if __name__ == "__main__":
    if len(sys.argv) not in (3, 4):
        sys.exit(__doc__)
    main(sys.argv[1], Path(sys.argv[2]), *map(int, sys.argv[3:]))
