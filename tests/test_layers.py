import ast
from pathlib import Path

PACKAGE = Path(__file__).parents[1] / "rtsync"
LAYERS = (
    "errors limits bands electrodes positions",
    "dsp",
    "measures",
    "settings pairs frames channels sources simulate",
    "processor",
    "advice pipeline explore plots",
    "files lsl",
    "monitor report",
    "cli",
)
HEIGHT = {name: height for height, names in enumerate(LAYERS) for name in names.split()}


def test_imports_point_down():
    edges = set()
    for path in set(PACKAGE.rglob("*.py")) - set(PACKAGE.glob("__*.py")):
        importer = path.relative_to(PACKAGE).parts[0].removesuffix(".py")
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.ImportFrom) and node.module.startswith("rtsync"):
                targets = node.module.split(".")[1:2] or [alias.name for alias in node.names]
                edges |= {(importer, target) for target in targets if target != "__version__"}
    assert ("processor", "measures") in edges
    assert [edge for edge in edges if HEIGHT[edge[1]] > HEIGHT[edge[0]]] == []
