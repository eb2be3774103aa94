"""Each layer imports only from those before it."""

import ast
from pathlib import Path

import rejsamp

PACKAGE = Path(rejsamp.__file__).parent
LAYERS = [
    "errors", "arrays", "arguments", "support", "formula", "calling", "target", "proposal",
    "distributions", "graph", "density", "pairing", "bounds", "envelope", "diagnostics", "samplers",
    "__init__",
]  # fmt: skip


def test_imports_go_one_way():
    upwards, n_imports = [], 0
    for path in PACKAGE.rglob("*.py"):
        parts = path.relative_to(PACKAGE).with_suffix("").parts
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.ImportFrom) and node.level == len(parts) and node.module:
                n_imports += 1
                if LAYERS.index(node.module.split(".")[0]) > LAYERS.index(parts[0]):
                    upwards.append((parts, node.module))
    assert n_imports > 100
    assert upwards == []
