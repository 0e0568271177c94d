"""Embed an edge table on this machine, and list its strongest sources and sinks.

python jobs/laptop.py EDGES OUT
"""

import sys

from dask_dirembed import embed

COLUMNS = ["node", "divergence", "out_weight", "in_weight"]


def main(edges: str, out: str) -> None:
    result = embed(edges, dimensions=3, smooth=1, out=out, overwrite=True)
    print(result)
    nodes = result.nodes[COLUMNS].dropna()
    for title, extreme in (("Sources", nodes.nlargest), ("Sinks", nodes.nsmallest)):
        print(f"\n{title}\n{extreme(5, 'divergence').compute().to_string(index=False)}")


if __name__ == "__main__":
    main(*sys.argv[1:])
