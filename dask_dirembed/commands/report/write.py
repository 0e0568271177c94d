"""Turn a stored result into a report or a figure."""

from posixpath import splitext

from ...errors import InputError, shown
from ...manifest.embedding import EMBEDDING, EmbeddingManifest
from ...options import Compute
from ...results.nesting import refuse_inside_a_result
from ...results.stored_result import StoredResult
from ...runtime.cluster import connect
from ...runtime.failures import expected_failures
from ...runtime.progress import Progress
from ...storage import fs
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
        result = StoredResult.open(location, EMBEDDING)
        refuse_inside_a_result(out)
        progress.stage("draw")
        scene = build_scene(result, view, compute, every_pair=kind == "html")
        if kind == "html":
            from .page import page_bytes

            data = page_bytes(scene)
        else:
            from .figure import figure_bytes

            data = figure_bytes(scene, kind)
        try:
            fs.make_folder(fs.parent(out))
            fs.write_bytes(out, data)
        except (PermissionError, NotADirectoryError, FileExistsError, IsADirectoryError) as error:
            raise InputError(
                f"Cannot write to {shown(out)}: {error}. Choose another output."
            ) from None
    return scene.warnings


def build_scene(
    result: StoredResult[EmbeddingManifest], view: View, compute: Compute, every_pair: bool = False
) -> Scene:
    """Read from a result all that a picture needs."""
    with expected_failures(), connect(compute, Progress()) as runner:
        return Scene.of(runner, result, view, every_pair)
