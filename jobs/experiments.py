"""Repeat the paper's experiments: compare and plot the recovered and the true vector fields.

python jobs/experiments.py [FOLDER]
"""

import subprocess
import sys
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from dask_dirembed import embed


class Experiment(NamedTuple):
    title: str
    kind: str
    nodes: int
    axes: list[str]


EXPERIMENTS = [
    Experiment("dumbbell", "dumbbell", 400, ["x", "y"]),
    Experiment("dumbbell", "dumbbell", 1600, ["x", "y"]),
    Experiment("octant", "octant", 500, ["x", "y", "z"]),
    Experiment("octant", "octant", 5000, ["x", "y", "z"]),
    Experiment("octant, normal part", "octant-normal", 500, ["x", "y", "z"]),
    Experiment("octant, normal part", "octant-normal", 5000, ["x", "y", "z"]),
    Experiment("sphere", "sphere", 4000, ["x", "y", "z"]),
    Experiment("simulated careers", "careers", 213, ["sector", "seniority"]),
]
ARROWS = 130  # in each panel
# Projects three dimensions onto the plane that is normal to (1, 1, 1), and so faces the octant.
VIEW = np.array([[-1, 1, 0] / np.sqrt(2), [-1, -1, 2] / np.sqrt(6)]).T


def run(experiment: Experiment, folder: Path, axes: Any) -> dict[str, Any]:
    _, kind, nodes, names = experiment
    folder /= f"{kind}-{nodes}"
    generate = ["generate", kind, "--nodes", str(nodes), "-o", str(folder), "--overwrite", "-q"]
    subprocess.run([sys.executable, "-m", "dask_dirembed", *generate], check=True)
    truth = pd.read_parquet(folder / "truth").set_index("node")
    fields = [f"field_{name}" for name in names]

    def recovered(smooth: int) -> np.ndarray:
        result = embed(folder / "edges", positions=truth[names], smooth=smooth)
        return result.nodes.compute().set_index("node")[fields].reindex(truth.index).to_numpy()

    true = truth[fields].to_numpy()
    plain = recovered(0)
    smoothed = recovered(1)
    draw(axes, truth[names].to_numpy(), true, plain)
    axes.set_title(f"{experiment.title}, n = {nodes:,}", fontsize=10)
    scores = {"cosine": cosine(true, plain), "smoothed": cosine(true, smoothed)}
    return {"experiment": experiment.title, "nodes": nodes} | scores


def cosine(true: np.ndarray, estimated: np.ndarray) -> float:
    """Return the cosine similarity of two fields. A node that was not embedded counts as zero."""
    estimated = np.nan_to_num(estimated)
    return float(np.vdot(true, estimated) / np.linalg.norm(true) / np.linalg.norm(estimated))


def draw(axes: Any, X: np.ndarray, true: np.ndarray, estimated: np.ndarray) -> None:
    """Draw both fields scaled to the same mean square, since the estimate has a factor of ε/8."""
    if X.shape[1] == 3:
        facing = X.sum(axis=1) > 0
        X, true, estimated = (array[facing] @ VIEW for array in (X, true, estimated))
    axes.scatter(*X.T, s=2, color="0.8", linewidths=0)
    sample = np.random.default_rng(0).permutation(len(X))[:ARROWS]
    for field, label, colour in ((true, "true", "tab:blue"), (estimated, "recovered", "tab:red")):
        arrows = field[sample] / np.sqrt(np.nanmean(field**2))
        axes.quiver(
            *X[sample].T, *arrows.T, color=colour, label=label, scale=24, width=0.004, alpha=0.8
        )
    axes.set(aspect="equal", xticks=[], yticks=[])
    axes.margins(0.1)


def main(folder: Path = Path("experiments")) -> None:
    figure = Figure(figsize=(14, 7.5), layout="constrained")
    panels = figure.subplots(2, 4).T.ravel()
    rows = [
        run(experiment, folder, axes) for experiment, axes in zip(EXPERIMENTS, panels, strict=True)
    ]
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside lower center", ncols=2)
    figure.savefig(folder / "fields.png", dpi=110)
    table = pd.DataFrame(rows)
    table.to_csv(folder / "cosines.csv", index=False)
    print(table.to_string(index=False, float_format="%.4f"))
    print(f"\nTrue against recovered fields: {folder / 'fields.png'}")


if __name__ == "__main__":
    main(*map(Path, sys.argv[1:]))
