"""The layers are those of the table in docs/architecture.md."""

import ast
import re
from collections import Counter
from fnmatch import fnmatch
from importlib.util import resolve_name

from tests.helpers import ROOT

PACKAGE = ROOT / "dask_dirembed"
SECTION = (ROOT / "docs/architecture.md").read_text("utf-8").partition("## Layers")[2]
LAYERS = [
    re.findall(r"`([\w/*]+?)(?:/|\.py)`", row) for row in re.findall(r"(?m)^\| (`.*?) \|", SECTION)
]
DEPTH = {name.replace("/", "."): depth for depth, names in enumerate(LAYERS) for name in names}


def owner(module):
    """The most specific name in the table that a module lies in."""
    names = [name for name in DEPTH if fnmatch(f"{module}.", f"dask_dirembed.{name}.*")]
    assert names, f"docs/architecture.md gives {module} no layer"
    return max(names, key=lambda name: name.count("."))


def test_imports_point_down_the_layers():
    upward, seen = [], 0
    for path in PACKAGE.rglob("*.py"):
        parts = path.relative_to(ROOT).with_suffix("").parts
        importer = owner(".".join(parts))
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            if isinstance(node, ast.ImportFrom) and node.level:
                module = resolve_name("." * node.level + (node.module or ""), ".".join(parts[:-1]))
                for name in {alias.name for alias in node.names} - {"__version__"}:
                    target = owner(f"{module}.{name}")
                    seen += 1
                    if target != importer and DEPTH[target] <= DEPTH[importer]:
                        upward.append(f"{'/'.join(parts)} imports {target}")
    assert seen
    assert not upward


def test_every_layer_on_the_page_exists():
    for name in DEPTH:
        path = name.replace(".", "/")
        assert list(PACKAGE.glob(path)) or list(PACKAGE.glob(f"{path}.py")), name


def test_no_folder_is_crowded():
    assert len(list(PACKAGE.glob("*.py"))) <= 10
    for marker in PACKAGE.rglob("__init__.py"):
        assert len(list(marker.parent.glob("*.py"))) <= 18, marker.parent


def test_only_the_standard_files_of_a_command_share_a_name():
    names = Counter(path.stem for path in PACKAGE.rglob("*.py"))
    repeated = {name for name, count in names.items() if count > 1}
    assert repeated == {"__init__", "function", "manifest", "options", "workflow"}
