"""Print the tables of real graphs in docs/direction.md and docs/links.md.

    python jobs/real_graphs.py FOLDER

FOLDER holds the files that are named below, at any depth. Each Parquet file is a table of `src`,
`dst` and perhaps `weight`, made from the publisher's data. A graph that is absent is skipped.
"""

import sys
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

import pandas as pd

from dask_dirembed import EmbeddingWarning, embed, recommend

Graphs = dict[str, tuple[str, dict[str, Any]]]

GRAPHS: Graphs = {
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
_SPATIAL = ("storm", "drifters")
LINK_GRAPHS: Graphs = {
    title: entry for title, entry in GRAPHS.items() if not entry[0].startswith(_SPATIAL)
} | {"cnr-2000, a web crawl (Boldi and Vigna)": ("cnr-2000.parquet", {})}
LINKS_HEADER = ("Graph", "Recall@10", "By popularity", "AUC", "With `--pairs`", "By popularity")


def direction_row(path: Path, **options: Any) -> list[str]:
    manifest = embed(path, auto=True, **options).manifest
    direction = manifest["direction"]
    return [
        "{alpha:g}, {regularization:g}".format_map(manifest["parameters"]),
        "{:.2f} ({:.2f} to {:.2f})".format(direction["r2"], *direction["r2_interval"]),
        f"{direction['r2_potential']:.2f}",
        f"{direction['r2_circulation']:.2f}",
        direction["kind"] + ", a close call" * direction["close_call"],
        manifest["arrows"]["verdict"],
    ]


def link_prediction_row(path: Path) -> list[str]:
    top_k = recommend(path).manifest["held_out"]
    pairs = recommend(path, pairs=pd.read_parquet(path).head()).manifest["held_out"]
    aucs = top_k["auc"]["model"], pairs["auc"]["model"], pairs["auc"]["popularity"]
    return [f"{top_k['recall'][x]:.0%}" for x in ("model", "popularity")] + [
        f"{x:.3f}" for x in aucs
    ]


def main(folder: Path) -> None:
    warnings.simplefilter("ignore", EmbeddingWarning)
    tables: list[tuple[tuple[str, ...], Graphs, Callable[..., list[str]]]] = [
        (HEADER, GRAPHS, direction_row),
        (LINKS_HEADER, LINK_GRAPHS, link_prediction_row),
    ]
    for header, graphs, describe in tables:
        print(f"| {' | '.join(header)} |\n{'|---' * len(header)}|")
        for title, (name, options) in graphs.items():
            if path := next(folder.rglob(name), None):
                print(f"| {title} | {' | '.join(describe(path, **options))} |", flush=True)
        print()


if __name__ == "__main__":
    main(Path(sys.argv[1]) if len(sys.argv) == 2 else sys.exit(__doc__))
