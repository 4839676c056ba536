"""The manual's code and the examples run, its links lead somewhere, and it names the whole API."""

import re
import runpy
import shlex
import shutil
from pathlib import Path

import click
import pytest

import udpsa_pandapower as udpsa
from udpsa_pandapower.cli.main import main

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))]


def code_of(page):
    return re.findall(r"^```python\n(.*?)^```", page.read_text(encoding="utf-8"), re.MULTILINE | re.DOTALL)


def named(path):
    return str(path.relative_to(ROOT))


@pytest.fixture
def scratch(tmp_path, monkeypatch):
    for folder in ("examples", "models"):
        shutil.copytree(ROOT / folder, tmp_path / folder)
    monkeypatch.chdir(tmp_path)
    return tmp_path


@pytest.mark.parametrize("page", [page for page in PAGES if code_of(page)], ids=named)
def test_code_runs(page, scratch):
    namespace = {"__name__": "manual"}
    for block in code_of(page):
        exec(compile(block, named(page), "exec"), namespace)


@pytest.mark.parametrize("script", sorted(ROOT.glob("examples/*.py")), ids=named)
def test_example_runs(script, scratch, capsys):
    runpy.run_path(str(scratch / named(script)), run_name="__main__")
    assert capsys.readouterr().out


def command_lines(page):
    blocks = re.findall(
        r"^```(?:sh|bash)\n(.*?)^```", page.read_text(encoding="utf-8"), re.MULTILINE | re.DOTALL
    )
    lines = "".join(blocks).replace("\\\n", " ").splitlines()
    return [shlex.split(line, comments=True)[1:] for line in lines if line.startswith("udpsa ")]


@pytest.mark.parametrize("page", [page for page in PAGES if command_lines(page)], ids=named)
def test_commands_parse_and_their_examples_exist(page):
    for name, *words in command_lines(page):
        main.get_command(click.Context(main), name).make_context(name, list(words))
        shipped = [word.partition(":")[0] for word in words if word.startswith(("examples/", "models/"))]
        assert all((ROOT / path).exists() for path in shipped), shipped


@pytest.mark.parametrize("page", PAGES, ids=named)
def test_links(page):
    for target, anchor in re.findall(r"\]\(([\w./-]*)(?:#([\w-]+))?\)", page.read_text(encoding="utf-8")):
        file = page.parent / (target or page.name)
        assert file.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", file.read_text(encoding="utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", each).lower().replace(" ", "-") for each in headings]


def test_every_public_name_loads_and_is_in_the_reference():
    reference = (ROOT / "docs/api.md").read_text(encoding="utf-8")
    assert [name for name in udpsa.__all__ if not re.search(rf"`{name}\b", reference)] == []
    assert all(getattr(udpsa, name) for name in udpsa.__all__)
