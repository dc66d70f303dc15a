import re
from pathlib import Path

from matplotlib import pyplot

import rtsync
from rtsync.cli import group
from rtsync.measures import MEASURES
from tests.oracles import noise
from tests.rig import amplifier, running, save_raw, streaming
from tools.reference import on_page_markdown

ROOT = Path(__file__).parents[1]


def page(name):
    return (ROOT / "docs" / name).read_text(encoding="utf-8")


def test_the_python_page_runs(tmp_path, monkeypatch, capsys, name):
    monkeypatch.chdir(tmp_path)
    save_raw(tmp_path / "rest.edf", noise(2500, 2), 250, ["C3", "C4"])
    source, variables = amplifier(name, ["C3", "C4"]), {}
    with running("rtsync", stream=name), streaming(source, noise(1000, 2)):
        for snippet in re.findall(r"```python\n(.*?)```", page("reference/python.md"), re.DOTALL):
            exec(snippet, variables)
    pyplot.close()
    assert "('C3', 'C4')" in capsys.readouterr().out
    assert {"result.npz", "coherence.png"} < {path.name for path in tmp_path.iterdir()}


def test_the_reference_has_every_command_flag_setting_and_public_name():
    commands, python = (on_page_markdown(page(f"reference/{name}.md")) for name in ("commands", "python"))
    for name in group.list_commands(None):
        assert f"### rtsync {name}\n" in commands
        flags = [flag.opts[0] for flag in group.get_command(None, name).params if not getattr(flag, "hidden", True)]
        assert [flag for flag in flags if f"`{flag}" not in commands] == []
    assert [key for key in rtsync.Settings.model_fields if f"| `{key}` |" not in commands] == []
    assert [name for name in rtsync.__all__ if f".{name}\n" not in python] == []


def test_every_measure_is_defined():
    assert [measure for measure in MEASURES if f"`{measure}`" not in page("reference/methods.md")] == []
    assert f"**{len(MEASURES)} measures.**" in page("../README.md")


def test_every_link_leads_somewhere():
    def anchors(path):
        headings = re.findall(r"^#+ (.*)", path.read_text(encoding="utf-8"), re.MULTILINE)
        return {"", *(re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings)}

    links = [
        (path.name, path.parent / (target or path.name), anchor)
        for path in (ROOT / "README.md", *ROOT.glob("docs/**/*.md"))
        for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", path.read_text(encoding="utf-8"))
    ]
    assert len(links) > 50
    assert [link for link in links if not link[1].exists() or (link[2] and link[2] not in anchors(link[1]))] == []
