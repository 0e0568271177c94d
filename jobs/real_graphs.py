"""Print the table of real graphs in docs/direction.md.

    python jobs/real_graphs.py FOLDER

FOLDER holds the files that are named below, at any depth. Each Parquet file is a table of `src`,
`dst` and perhaps `weight`, made from the publisher's data. A graph that is absent is passed over.
"""

import sys
import warnings
from pathlib import Path
from typing import Any

from dask_dirembed import EmbeddingWarning, embed

GRAPHS: dict[str, tuple[str, dict[str, Any]]] = {
    "Storm tracks (IBTrACS, NOAA)": ("storm-tracks.csv.gz", {"tracks": "track_id,time,lon,lat"}),
    "The same, as moves between 2° cells": ("storms.parquet", {}),
    "Ocean drifters (Global Drifter Program, NOAA)": ("drifters.parquet", {}),
    "Pancreas cells (Bastidas-Ponce et al.)": ("pancreas.parquet", {}),
    "Morning bike trips (Transport for London)": ("bikes-am.parquet", {}),
    "C. elegans connectome (OpenWorm)": ("worm.parquet", {}),
    "Faculty hiring (Clauset, Arbesman and Larremore)": ("faculty.parquet", {}),
    "Cora citations (McCallum et al.)": ("cora.parquet", {}),
    "Political blogs (Adamic and Glance)": ("blogs.parquet", {}),
    "wiki-Vote (SNAP)": ("wiki-vote.parquet", {}),
    "email-Eu-core (SNAP)": ("email.parquet", {}),
    "Airline routes (OpenFlights)": ("routes.parquet", {}),
}
HEADER = ("Graph", "α, τ", "R² (95%)", "Ranking alone", "Circulation alone", "Verdict", "Arrows")


def describe(manifest: dict[str, Any]) -> list[str]:
    direction = manifest["direction"]
    return [
        "{alpha:g}, {regularization:g}".format_map(manifest["parameters"]),
        "{:.2f} ({:.2f} to {:.2f})".format(direction["r2"], *direction["r2_interval"]),
        f"{direction['r2_potential']:.2f}",
        f"{direction['r2_circulation']:.2f}",
        direction["kind"] + ", a close call" * direction["close_call"],
        manifest["arrows"]["verdict"],
    ]


def main(folder: Path) -> None:
    warnings.simplefilter("ignore", EmbeddingWarning)
    print(f"| {' | '.join(HEADER)} |\n{'|---' * len(HEADER)}|")
    for title, (name, options) in GRAPHS.items():
        if path := next(folder.rglob(name), None):
            cells = describe(embed(path, auto=True, **options).manifest)
            print(f"| {title} | {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main(Path(sys.argv[1]) if len(sys.argv) == 2 else sys.exit(__doc__))
