import ast
from importlib.util import resolve_name

from tests.helpers import ROOT

LAYERS = [
    {"__init__", "__main__"},
    {"cli", "estimator"},
    {"api"},
    {"operators"},
    {"pipeline", "result", "gallery"},
    {"manifest", "report"},
    {"goals"},
    {"budget", "identity"},
    {"method", "graph"},
    {"solvers", "io"},
    {"blocks"},
    {"runtime"},
    {"options", "wording"},
    {"errors", "__version__"},
]
DEPTH = {name: depth for depth, names in enumerate(LAYERS) for name in names}


def test_imports_point_down_the_layers():
    upward, seen = [], 0
    for path in (ROOT / "dask_dirembed").rglob("*.py"):
        parts = path.relative_to(ROOT).with_suffix("").parts
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.ImportFrom) and node.level:
                module = resolve_name("." * node.level + (node.module or ""), ".".join(parts[:-1]))
                for name in node.names:
                    target = f"{module}.{name.name}".split(".")[1]
                    seen += 1
                    if target != parts[1] and DEPTH[target] <= DEPTH[parts[1]]:
                        upward.append(f"{'/'.join(parts)} imports {target}")
    assert seen
    assert not upward
