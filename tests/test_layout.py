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
NAMED_TUPLE = {"_asdict", "_fields", "_make", "_replace"}


def nodes(kind):
    return [
        (name, n) for name, tree in TREES.items() for n in ast.walk(tree) if isinstance(n, kind)
    ]


def test_the_root_holds_few_modules():
    assert len(list(PACKAGE.glob("*.py"))) <= 9


def test_no_import_cycle():
    imports = {name: set() for name in TREES}
    for name, node in nodes(ast.ImportFrom):
        for alias in node.names:
            module = f"{node.module}.{alias.name}"
            imports[name].add(module if module in TREES else node.module)
    del imports["mosslike"]  # it names everything for type checkers, and loads nothing
    assert list(graphlib.TopologicalSorter(imports).static_order())


def test_no_long_list_of_positional_arguments():
    long = [
        f"{name}.{node.name}"
        for name, node in nodes(ast.FunctionDef)
        if len(node.args.posonlyargs + node.args.args) > 8
    ]
    assert not long


def test_few_reaches_into_the_private_attributes_of_other_modules():
    own = {name: set() for name in TREES}
    for name, node in nodes(ast.FunctionDef):
        own[name].add(node.name)
    for name, node in nodes(ast.Attribute):
        if isinstance(node.ctx, ast.Store):
            own[name].add(node.attr)
    reaches = [
        f"{name}: {ast.unparse(node)}"
        for name, node in nodes(ast.Attribute)
        if node.attr.startswith("_")
        and not node.attr.endswith("__")
        and node.attr not in own[name] | NAMED_TUPLE
        and ast.unparse(node.value) not in ("self", "cls", "super()")
    ]
    assert len(reaches) < 10, reaches
