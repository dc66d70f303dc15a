"""The shape of the package: imports point down, and modules keep out of one another's private fields."""

import ast
from graphlib import CycleError, TopologicalSorter
from pathlib import Path

import pytest

PACKAGE = Path(__file__).parents[1] / "rtsync"
LAYERS = (
    "errors limits bands paths text",
    "kernels",
    "intake",
    "dsp",
    "measures",
    "montage",
    "settings streams simulate",
    "frames",
    "core",
    "files lsl",
    "offline",
    "live",
    "senders",
    "monitor report",
    "cli",
)
HEIGHT = {name: height for height, names in enumerate(LAYERS) for name in names.split()}
MODULES = {
    path.relative_to(PACKAGE): ast.parse(path.read_text(encoding="utf-8"))
    for path in set(PACKAGE.rglob("*.py")) - set(PACKAGE.glob("__*.py"))
}


def module_name(path):
    return ".".join(("rtsync", *path.with_suffix("").parts)).removesuffix(".__init__")


NAMES = set(map(module_name, MODULES))


def imported(tree):
    """All that a module imports: at its top, inside a function, for a type checker, or by a name in a string."""
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            for alias in node.names:
                yield name if (name := f"{node.module}.{alias.name}") in NAMES else node.module
        elif isinstance(node, ast.Call) and ast.unparse(node.func) == "import_module":
            yield from (argument.value for argument in node.args if isinstance(argument, ast.Constant))


IMPORTS = {module_name(path): set(imported(tree)) for path, tree in MODULES.items()}


def test_deferred_imports_are_seen():
    source = "if TYPE_CHECKING:\n import a\ndef f():\n from rtsync import errors\n import_module('b')"
    assert set(imported(ast.parse(source))) == {"a", "rtsync.errors", "b"}


def test_imports_point_down():
    edges = [(user, used) for user, all_used in IMPORTS.items() for used in all_used & NAMES]
    assert ("rtsync.core.processor", "rtsync.measures") in edges
    assert [(user, used) for user, used in edges if HEIGHT[used.split(".")[1]] > HEIGHT[user.split(".")[1]]] == []


def test_imports_make_no_circle():
    TopologicalSorter({user: used & NAMES for user, used in IMPORTS.items()}).prepare()  # It names any circle.
    with pytest.raises(CycleError):
        TopologicalSorter({**IMPORTS, "rtsync.errors": {"rtsync.core.processor"}}).prepare()


def test_the_monitors_data_know_no_qt():
    used = {name for user, names in IMPORTS.items() if user.startswith("rtsync.monitor.data") for name in names}
    assert "numpy" in used
    assert [name for name in used if name.startswith(("PyQt5", "pyqtgraph", "rtsync.monitor.views"))] == []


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
