"""The shape of the package: imports point down, and modules keep out of one another's private fields."""

import ast
from pathlib import Path

PACKAGE = Path(__file__).parents[1] / "rtsync"
LAYERS = (
    "errors limits bands paths text",
    "kernels",
    "intake",
    "dsp",
    "measures",
    "montage",
    "spellings settings frames health schedule sources streams simulate",
    "processor",
    "advice people pipeline plots",
    "files lsl",
    "offline",
    "live",
    "monitor report",
    "cli",
)
HEIGHT = {name: height for height, names in enumerate(LAYERS) for name in names.split()}
MODULES = {
    path.relative_to(PACKAGE): ast.parse(path.read_text(encoding="utf-8"))
    for path in set(PACKAGE.rglob("*.py")) - set(PACKAGE.glob("__*.py"))
}


def executed(node):
    """The nodes under one, without those that only a type checker reads."""
    if not (isinstance(node, ast.If) and ast.unparse(node.test) == "TYPE_CHECKING"):
        yield node
        for child in ast.iter_child_nodes(node):
            yield from executed(child)


def test_imports_point_down():
    edges = set()
    for path, tree in MODULES.items():
        for node in executed(tree):
            if isinstance(node, ast.ImportFrom) and node.module.startswith("rtsync"):
                targets = node.module.split(".")[1:2] or [alias.name for alias in node.names]
                edges |= {(path.parts[0].removesuffix(".py"), target) for target in targets if target != "__version__"}
    assert ("processor", "measures") in edges
    assert [edge for edge in edges if HEIGHT[edge[1]] > HEIGHT[edge[0]]] == []


def trespasses(tree):
    """The private names that a module uses and does not make."""
    nodes = list(ast.walk(tree))
    fields = [node for node in nodes if isinstance(node, ast.Attribute)]
    on_self = [node for node in fields if ast.unparse(node.value) == "self"]
    own = {node.attr for node in on_self} | {node.name for node in nodes if isinstance(node, ast.FunctionDef)}
    used = {node.attr for node in fields} - own - {"_replace", "_asdict", "_fields", "_make", "_exit"}
    used |= {alias.name for node in nodes if isinstance(node, ast.ImportFrom) for alias in node.names}
    return {name for name in used if name.startswith("_") and not name.startswith("__")}


def test_no_module_reads_the_private_fields_of_another():
    assert trespasses(ast.parse("from a import _b\nproc._origin\nself._own")) == {"_b", "_origin"}
    assert {str(path): names for path, tree in MODULES.items() if (names := trespasses(tree))} == {}
