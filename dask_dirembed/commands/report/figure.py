"""A static figure of a result, in Matplotlib."""

import io
import warnings
from itertools import count
from typing import Any

import matplotlib as mpl
import numpy as np
from matplotlib.colors import LinearSegmentedColormap, to_rgba_array
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from scipy.ndimage import gaussian_filter, zoom

from ...io.geography import latitude_label, longitude_label
from ...manifest.embedding import axes_are_noise, caption_on_field
from ...wording import counted
from .axes import floats
from .binning import FIELDS
from .colours import NO_VALUE, Colouring, shortened
from .options import MAX_NAMED_NODES
from .scene import Scene

_ARROW = "#16181d"
_FADED = "#9aa0a8"
_COAST = "#555b63"
_MARK = "#e0218a"
# The size of a node's name, roughly, as a share of the picture's.
_LETTER_WIDTH, _LINE_HEIGHT = 0.015, 0.04
# Streamlines are drawn on a grid that is this many times as fine as that of the arrows.
_POINTS_ALONG_A_CELL = 4
# They are drawn only over cells that hold nodes, and over the corners between such cells. These are
# the thresholds: on the interpolated occupancy, or, if nodes are few, on their smoothed count.
_MIN_OCCUPANCY = 0.3
_MIN_SMOOTHED_COUNT = 0.02
_FILE_STYLE = {"font.size": 9, "pdf.fonttype": 42, "svg.fonttype": "none"}


def figure_bytes(scene: Scene, kind: str) -> bytes:
    with mpl.rc_context(_FILE_STYLE), warnings.catch_warnings():  # type: ignore[arg-type]
        warnings.filterwarnings("ignore", "Glyph .* missing")
        # The picture keeps its size, and the file grows to hold a legend.
        shape = _true_shape(scene) or 1.2
        width = 5.4 * (min(max(1, shape / 1.6), 2) if scene.grid.map else 1)
        figure = Figure(figsize=(width + 1.2, min(5.4, 0.4 + width / shape)))
        file = io.BytesIO()
        draw(scene, figure.add_subplot())
        figure.savefig(file, format=kind, dpi=250, bbox_inches="tight")
    return file.getvalue()


def draw(scene: Scene, ax: Any) -> None:
    """Draw a scene of one pair of axes."""
    # A dollar sign in a name must not start a formula.
    with mpl.rc_context({"text.parse_math": False, "text.usetex": False}):
        x_range, y_range = scene.grid.ranges
        axes = scene.grid.axes
        if not scene.statistics.sample.complete:
            image = np.ma.masked_equal(scene.image(0), 0)
            style = {"cmap": "Greys", "vmin": -60, "vmax": 600, "origin": "lower", "aspect": "auto"}
            ax.imshow(image, extent=(*x_range, *y_range), **style)
        if scene.grid.map:
            ax.plot(*scene.grid.map.coastlines().T, color=_COAST, lw=0.5, zorder=1.5)
        beyond = _draw_nodes(scene, ax)
        if scene.view.field != "none":
            (
                _draw_streamlines
                if scene.view.streamlines and len(scene.sample) > MAX_NAMED_NODES
                else _draw_arrows
            )(scene, ax)
        ax.set(xlim=x_range, ylim=y_range)
        ax.locator_params(nbins=5)
        # Matplotlib created these labels with the axes, so the setting above does not reach them.
        ax.set_xlabel(_axis_label(axes[0].name), parse_math=False, usetex=False)
        ax.set_ylabel(_axis_label(axes[1].name), parse_math=False, usetex=False)
        if scene.grid.map:
            ax.set(aspect=scene.grid.map.aspect, xticks=scene.grid.map.meridians())
            ax.xaxis.set_major_formatter(lambda x, _: longitude_label(x))
            ax.yaxis.set_major_formatter(lambda y, _: latitude_label(y))
        elif _true_shape(scene):
            ax.set_aspect("equal")
        ax.set_title(_caption(scene, beyond), loc="left", fontsize="small", color="0.35")


def _true_shape(scene: Scene) -> float | None:
    """Return width over height, unless the axes differ too much to share a scale."""
    if scene.grid.map:
        return scene.grid.map.shape
    wide, high = np.ptp(scene.grid.ranges, axis=1)
    return wide / high if 0.4 < wide / high < 3 else None


def _caption(scene: Scene, beyond: int) -> str:
    notes = []
    if scene.view.field != "none" and any(axis.suffix for axis in scene.grid.axes):
        notes.append("Field" if scene.view.field == "field" else "Total flow")
        if scene.view.field == "field":
            notes[0] += caption_on_field(scene.result.manifest)
    if axes_are_noise(scene.result.manifest) and scene.grid.axes[0].family == "embedding":
        notes.append("The axes are noise")
    shown = scene.colourings[0].name
    notes += (
        f"{', '.join(map(_axis_label, x.coordinates))}: R² of {x.r2:.2f} for {shortened(shown, 40)}"
        for x in scene.tracking
        if x.attribute == shown and x.coordinates
    )
    if beyond:
        notes.append(f"△ {counted(beyond, 'outlying node')}, drawn at the edge")
    return "\n".join(notes)


def _axis_label(name: str) -> str:
    subscripts = str.maketrans("0123456789", "₀₁₂₃₄₅₆₇₈₉")
    return f"φ{name[4:].translate(subscripts)}" if name.startswith("phi_") else shortened(name, 50)


def _draw_nodes(scene: Scene, ax: Any) -> int:
    """Draw the dots. Returns how many lie beyond the ranges."""
    X = np.array([axis.values(scene.sample) for axis in scene.grid.axes])
    low, high = scene.grid.ranges.T[:, :, None]
    has_position = np.isfinite(X).all(axis=0)
    outside = has_position & ((low > X) | (high < X)).any(axis=0)
    X = np.clip(X, low + (high - low) / 100, high - (high - low) / 100)
    colouring = scene.colourings[0]
    n = int(has_position.sum())
    size = np.clip(25_000 / max(n, 1), 3, 40)
    colours = _add_legend(colouring, ax, has_position)
    style = {"s": size, "alpha": 0.8 if n < 2000 else 0.55, "rasterized": n > 3000}
    ax.scatter(
        *X[:, has_position & ~outside],
        color=colours[has_position & ~outside],
        linewidths=0,
        **style,
    )
    ax.scatter(*X[:, outside], c=colours[outside], marker="^", ec="0.3", lw=0.4, s=max(size, 16))
    marked = [row for row in scene.nodes.marked if has_position[row]]
    ax.scatter(*X[:, marked], s=60, fc="none", ec=_MARK, lw=1.2, zorder=4)
    telling = _most_telling(scene, X, has_position & ~outside)
    named = np.flatnonzero(has_position).tolist() if n <= MAX_NAMED_NODES else marked + telling
    _name_nodes(scene, ax, X, list(dict.fromkeys(named)))
    return int(outside.sum())


def _most_telling(scene: Scene, X: np.ndarray, visible: np.ndarray) -> list[int]:
    """Choose the nodes for --label: each time the one that is heaviest for its place.

    Its weight is multiplied by its squared distance from the nearest that was already chosen, or at
    first from the middle.
    """
    rows, sample = np.flatnonzero(visible), scene.sample
    if not (scene.view.label and len(rows)):
        return []
    weight = (floats(sample, "out_weight") + floats(sample, "in_weight"))[rows]
    points = X[:, rows].T / np.ptp(scene.grid.ranges, axis=1)
    squares = np.square(points - np.average(points, axis=0, weights=weight)).sum(axis=1)
    chosen = []
    for _ in range(scene.view.label):
        chosen.append(np.argmax(weight * squares))
        squares = np.minimum(squares, np.square(points - points[chosen[-1]]).sum(axis=1))
    return list(map(int, rows[chosen]))


def _name_nodes(scene: Scene, ax: Any, X: np.ndarray, rows: list[int]) -> None:
    """Label some nodes. A name that would cover another moves toward the middle."""
    low = scene.grid.ranges[:, 0]
    span = np.ptp(scene.grid.ranges, axis=1)
    taken: list[tuple[float, float, float]] = []  # each name's left and right edge, and its height
    for row in rows:
        name = shortened(scene.nodes.names[row], 30)
        x, y = (X[:, row] - low) / span
        right, up = (1 if x < 0.5 else -1), (1 if y < 0.5 else -1)
        x += 0.02 * right
        first, last = sorted([x, x + right * _LETTER_WIDTH * (1 + len(name))])
        beside = [height for start, end, height in taken if start < last and first < end]
        heights = (y + (0.025 + _LINE_HEIGHT * k) * up for k in count())
        y = next(h for h in heights if all(abs(h - other) > 0.9 * _LINE_HEIGHT for other in beside))
        taken.append((first, last, y))
        ax.annotate(
            name,
            X[:, row],
            (x, y),
            fontsize="small",
            textcoords="axes fraction",
            ha="left" if right > 0 else "right",
            va="center",
            zorder=5,
            bbox={"fc": "white", "ec": "none", "alpha": 0.7, "pad": 0.5},
            arrowprops={"arrowstyle": "-", "color": "0.5", "lw": 0.5},
        )


def _add_legend(colouring: Colouring, ax: Any, has_position: np.ndarray) -> np.ndarray:
    """Draw a legend or a colour bar. Returns each node's colour."""
    title = shortened(colouring.title, 40)
    if not colouring.categories:
        scale = LinearSegmentedColormap.from_list(title, colouring.scale)
        mapping = mpl.cm.ScalarMappable(
            mpl.colors.Normalize(*colouring.limits), scale.with_extremes(bad=NO_VALUE)
        )
        ax.figure.colorbar(mapping, ax=ax, label=title, shrink=0.6, pad=0.03, format="%g")
        return np.asarray(mapping.to_rgba(np.ma.masked_invalid(colouring.values)))
    numbers = np.nan_to_num(colouring.values, nan=-1).astype(int)
    palette, names = [*colouring.palette, NO_VALUE], [*colouring.categories, "no value"]
    used = sorted(set(numbers[has_position] % len(names)))
    ax.legend(
        [Line2D([], [], ls="", marker="o", color=palette[k]) for k in used],
        [shortened(names[k], 24) for k in used],
        title=title,
        loc="center left",
        bbox_to_anchor=(1.01, 0.5),
        ncols=1 + len(used) // 22,
        frameon=False,
        fontsize="small",
        handletextpad=0.1,
        columnspacing=0.6,
    )
    return to_rgba_array(palette)[numbers]


def _arrow_colour(scene: Scene) -> str:
    return _FADED if scene.doubtful else _ARROW


def _draw_arrows(scene: Scene, ax: Any) -> None:
    arrows = scene.arrows(0, scene.view.field)
    low = scene.grid.ranges[:, 0]
    span = np.ptp(scene.grid.ranges, axis=1)
    if len(arrows):
        width = 0.08 / scene.grid.cells_along(0)[0] if scene.grid.map else 0.004
        style = {"angles": "xy", "scale_units": "xy", "scale": 1, "width": width, "headwidth": 4.5}
        ax.quiver(
            *(low + arrows[:, :2] * span).T,
            *(arrows[:, 2:] * span).T,
            color=_arrow_colour(scene),
            **style,
        )


def _draw_streamlines(scene: Scene, ax: Any) -> None:
    if not len(scene.arrows(0, scene.view.field)):
        return
    sums = scene.bins.sums[0]
    k = 3 + 2 * FIELDS.index(scene.view.field)
    ranges = scene.grid.ranges
    nodes, u, v = (gaussian_filter(sums[at], 0.8, mode="constant") for at in (0, k, k + 1))
    # Interpolation needs four grid points around a streamline. Without a finer grid, a band of
    # nodes that is one cell wide would get none.
    nodes, u, v = map(_refined, (nodes, u, v))
    empty = (
        _refined(np.sign(sums[0])) < _MIN_OCCUPANCY
        if scene.averaged
        else nodes < _MIN_SMOOTHED_COUNT
    )
    u, v = (np.ma.array(x / np.maximum(nodes, 1e-300), mask=empty) for x in (u, v))
    cells = scene.grid.cells_along(0)
    x, y = (
        low + (np.arange(n) + 0.5) / n * (top - low)
        for (low, top), n in zip(ranges, empty.shape[::-1], strict=True)
    )
    wide, high = np.ptp(ranges, axis=1)
    strength = np.hypot(u * scene.grid.shape(0), v).filled(0)
    width = 0.3 + 1.1 * strength / max(strength.max(), 1e-300)
    ax.streamplot(
        x,
        y,
        u * wide,
        v * high,
        color=_arrow_colour(scene),
        linewidth=width,
        arrowsize=0.8,
        density=np.divide(cells, scene.grid.cells) * 1.1,
    )


def _refined(by_cell: np.ndarray) -> np.ndarray:
    return np.asarray(zoom(by_cell, _POINTS_ALONG_A_CELL, order=1, mode="nearest", grid_mode=True))
