import ast
import re

from tests.helpers import ROOT

ORIGINS = ("# Derived: ", "# Measured on ", "# Guess: ")
MODELS = [
    "method/**/*",
    "commands/communities/kmeans",
    "commands/communities/leiden",
    "commands/communities/modularity_search",
    "commands/communities/random_graphs",
    "commands/communities/spectral_points",
    "commands/fates/absorption",
    "commands/recommend/adjacency",
    "commands/recommend/*_features",
    "commands/recommend/history",
    "commands/recommend/hold_out",
    "commands/recommend/link_model",
    "commands/recommend/preferences",
    "commands/recommend/training",
    "commands/similar/*_points",
    "commands/transform/nystrom",
]


def test_every_constant_of_the_method_says_where_it_comes_from():
    """One comment may stand above several constants."""
    seen = 0
    found = [sorted((ROOT / "dask_dirembed").glob(f"{name}.py")) for name in MODELS]
    assert all(found)
    for path in (path for paths in found for path in paths):
        text = path.read_text("utf-8")
        lines = text.splitlines()
        for node in ast.parse(text).body:
            if not (isinstance(node, ast.Assign) and ast.unparse(node.targets[0]).isupper()):
                continue
            if any(x.value and not isinstance(x.value, str) for x in constants(node)):
                seen += 1
                above = "\n".join(lines[: node.lineno]).rpartition("\n\n")[2]
                comment = re.findall(r"(?m)(?:^#.*\n)+", above) or [""]
                assert comment[-1].startswith(ORIGINS), f"{path}, line {node.lineno}"
    assert seen > 40


def constants(node):
    return (x for x in ast.walk(node) if isinstance(x, ast.Constant))
