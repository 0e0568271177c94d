"""Turn a stored result into a report or a figure."""

from posixpath import splitext

from ...errors import InputError, shown
from ...manifest.embedding import EMBEDDING, EmbeddingManifest
from ...manifest.kinds import kind_name
from ...options import Compute
from ...results.nesting import refuse_inside_a_result
from ...results.stored_result import StoredResult
from ...runtime.cluster import connect
from ...runtime.failures import expected_failures
from ...runtime.progress import Progress
from ...storage import fs
from ..communities.manifest import COMMUNITIES
from ..fates.manifest import FATES
from ..features.manifest import FEATURES
from .options import View
from .scene import Scene

_KINDS = ("html", "png", "pdf", "svg")


def write_report(
    location: fs.Location,
    out: fs.Location,
    view: View,
    compute: Compute,
    progress: Progress,
) -> list[str]:
    """Write a page or a figure, as the file extension of `out` says. Returns any warnings."""
    kind = splitext(out)[1][1:].lower()
    out = fs.normalized(out)
    if kind not in _KINDS:
        raise InputError(
            f"{shown(out)} must end in one of .{', .'.join(_KINDS)}, which says what to write."
        )
    if view.streamlines and kind == "html":
        raise InputError("--streamlines is for static figures. Write a .png, .pdf or .svg.")
    if view.label and kind == "html":
        raise InputError("--label is for static figures. Write a .png, .pdf or .svg.")
    with expected_failures():
        result = StoredResult.open(location, EMBEDDING, FEATURES, COMMUNITIES, FATES)
        refuse_inside_a_result(out)
        if kind_name(result.manifest) != EMBEDDING.name and kind != "html":
            raise InputError(
                f"Only an embedding can be drawn as a .{kind}, and {shown(result.path)} holds "
                f"{kind_name(result.manifest)}. Write a .html page, which can save its picture."
            )
        progress.stage("draw")
        if kind == "html":
            from .page.document import page_of

            with connect(compute, Progress()) as runner:
                data, warnings = page_of(runner, result, view)
        else:
            from .figure import figure_bytes

            scene = build_scene(result, view, compute)
            data, warnings = figure_bytes(scene, kind), scene.nodes.warnings
        try:
            fs.make_folder(fs.parent(out))
            fs.write_bytes(out, data)
        except (PermissionError, NotADirectoryError, FileExistsError, IsADirectoryError) as error:
            raise InputError(
                f"Cannot write to {shown(out)}: {error}. Choose another output."
            ) from None
    return warnings


def build_scene(result: StoredResult[EmbeddingManifest], view: View, compute: Compute) -> Scene:
    """Read from an embedding all that a figure needs."""
    with expected_failures(), connect(compute, Progress()) as runner:
        return Scene.of(runner, result, view, for_page=False)
