"""The package keeps the shape that docs/development.md describes."""

import ast
import graphlib

from support import ROOT

PACKAGE = ROOT / "mosslike"
TREES = {
    ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__"): ast.parse(
        path.read_text("utf-8")
    )
    for path in PACKAGE.rglob("*.py")
}


def nodes(kind):
    return [
        (name, n) for name, tree in TREES.items() for n in ast.walk(tree) if isinstance(n, kind)
    ]


def test_no_import_cycle():
    imports = {name: set() for name in TREES}
    for name, node in nodes(ast.ImportFrom):
        for alias in node.names:
            module = f"{node.module}.{alias.name}"
            imports[name].add(module if module in TREES else node.module)
    assert list(graphlib.TopologicalSorter(imports).static_order())
