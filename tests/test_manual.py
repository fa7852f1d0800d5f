"""The manual's examples run, and its tables match the code."""

import inspect
import json
import re
import shlex
import subprocess
import sys
import types
from pathlib import Path
from pkgutil import resolve_name

import pytest
import typer

from bci_stream import Config, FeatureExtractor, TrialFeatures, load_config
from bci_stream.cli import app
from scripts.site_pages import REFERENCE

ROOT = Path(__file__).parent.parent
PAGES = {path.name: path.read_text(encoding="utf-8") for path in [*ROOT.glob("*.md"), *ROOT.glob("docs/*.md")]}


def blocks(language, page=None):
    text = PAGES[page] if page else "\n".join(PAGES.values())
    return re.findall(rf"```{language}\n(.*?)```", text, re.DOTALL)


@pytest.mark.slow
def test_the_python_examples_run(tmp_path, monkeypatch):
    """Those on the other pages need a stream, and run among the live tests."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setitem(sys.modules, "manual", module := types.ModuleType("manual"))
    own = blocks("python", "README.md") + blocks("python", "python.md")
    assert len(own) == len(blocks("python")) - 5
    for block in own:
        exec(block, vars(module))


@pytest.mark.parametrize("block", blocks("toml"), ids=lambda block: block.split()[3])
def test_the_configs_load(tmp_path, block):
    (tmp_path / "example.toml").write_text(block)
    assert load_config(tmp_path / "example.toml") != load_config()


@pytest.mark.slow
def test_every_command_shown_has_its_options():
    lines = [line for block in blocks("sh") for line in block.replace("\\\n", " ").splitlines()]
    commands = [shlex.split(line.rstrip(" &"), comments=True)[1:] for line in lines if line.startswith("bci-stream")]
    assert len(commands) > 20
    for words in commands:
        command = typer.main.get_command(app)
        while hasattr(command, "commands"):
            command = command.commands[words.pop(0)]
        command.make_context("example", words)


def shown_values(config):
    entries = {}
    for section, value in config.model_dump(mode="json").items():
        is_table = isinstance(value, dict) and value
        entries |= {f"{section}.{key}": item for key, item in value.items()} if is_table else {section: value}
    texts = {key: re.sub(r"(?<=\d)\.0\b", "", json.dumps(item, separators=",:")) for key, item in entries.items()}
    shown = {key: "unset" if text == "null" else f"`{text}`" for key, text in texts.items()}
    return shown | {"bench.fusion": "all rules"}


def test_the_table_of_keys_is_complete_and_right():
    rows = re.findall(
        r"^\| `([\w.]+)` \| (.+?) \| ?(.*?) \| \S", PAGES["configuration.md"].partition("## Keys")[2], re.M
    )
    assert {key: usual for key, usual, _ in rows} == shown_values(load_config())
    assert {key: plain or usual for key, usual, plain in rows} == shown_values(Config())


def test_links_lead_somewhere():
    for name, text in PAGES.items():
        for target, anchor in re.findall(r"\]\(([\w./-]*)(?:#([\w-]+))?\)", text):
            path = (ROOT if name in ("README.md", "CHANGELOG.md") else ROOT / "docs") / (target or name)
            assert path.exists(), (name, target)
            headings = re.findall(r"^#+ (.*)", PAGES.get(path.name, "").lower(), re.M)
            assert not anchor or anchor in [re.sub(r"[^\w -]", "", one).replace(" ", "-") for one in headings], anchor


def public():
    for path, members in REFERENCE.items():
        yield path, (thing := resolve_name(path))
        yield from ((f"{path}.{name}", getattr(thing, name)) for name in members.split())


def test_the_reference_holds_the_whole_promised_interface():
    listed = {".".join(path.split(".")[-2:]) for path, _ in public()}
    promised = (ROOT / "tests/compatibility/interface.txt").read_text().splitlines()
    assert {line for line in promised if " " not in line} <= listed


@pytest.mark.parametrize("thing", [pytest.param(thing, id=path) for path, thing in public() if callable(thing)])
def test_a_docstring_tells_each_parameter_and_the_result(thing):
    text = inspect.cleandoc(thing.__doc__)
    if inspect.isroutine(thing) or thing in (FeatureExtractor, TrialFeatures):
        signature = inspect.signature(thing)
        section = text.partition("Args:\n")[2].partition("\n\n")[0]
        assert re.findall(r"^    \**(\w+): ", section, re.M) == [one for one in signature.parameters if one != "self"]
        assert (signature.return_annotation is not None) == ("Returns:" in text or "Yields:" in text)


@pytest.mark.slow
def test_the_manual_builds_as_a_site_with_search_and_no_warning(tmp_path):
    command = [sys.executable, "-m", "mkdocs", "build", "--strict", "--site-dir", tmp_path]
    built = subprocess.run(command, cwd=ROOT, capture_output=True, text=True)
    assert built.returncode == 0, built.stderr
    assert "warning" not in built.stderr.lower()
    entries = json.loads((tmp_path / "search/search_index.json").read_text(encoding="utf-8"))["docs"]
    found = {entry["location"]: entry["text"] for entry in entries}
    assert "cut into chunks" in found["reference.html#bci_stream.Decoder.push"]
    assert "line_length" in found["examples.html#own_featurepy"]
