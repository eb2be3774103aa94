"""Each layer imports only from those before it, and no modules import each other in a circle."""

import ast
import graphlib
import importlib.util
from pathlib import Path

import rejsamp

PACKAGE = Path(rejsamp.__file__).parent
LAYERS = [
    "errors", "arrays", "arguments", "support", "formula", "calling", "target", "proposal",
    "distributions", "graph", "tracing", "density", "bounds", "search", "envelopes", "engine",
    "diagnostics", "samplers",
]  # fmt: skip
MODULES = {
    ".".join(path.relative_to(PACKAGE.parent).with_suffix("").parts): path
    for path in PACKAGE.rglob("*.py")
    if path != PACKAGE / "__init__.py"
}


def imported_by(module):
    for node in ast.walk(ast.parse(MODULES[module].read_text())):
        if isinstance(node, ast.ImportFrom) and node.level:
            relative = "." * node.level + (node.module or "")
            source = importlib.util.resolve_name(relative, module.rpartition(".")[0])
            for alias in node.names:
                choices = (f"{source}.{alias.name}", source, f"{source}.__init__")
                yield next((name for name in choices if name in MODULES), source)


IMPORTS = {module: set(imported_by(module)) for module in MODULES}


def test_imports_go_one_way():
    def depth(module):
        return LAYERS.index(module.split(".")[1])

    assert sum(map(len, IMPORTS.values())) > 100
    assert [(a, b) for a in IMPORTS for b in IMPORTS[a] if depth(b) > depth(a)] == []


def test_there_is_no_import_circle():
    assert set(graphlib.TopologicalSorter(IMPORTS).static_order()) >= MODULES.keys()
