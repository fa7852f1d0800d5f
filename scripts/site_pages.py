"""A hook for MkDocs. It adds the pages that are made from elsewhere: README, changelog, examples and reference."""

import ast
import re
from pathlib import Path
from typing import Any

from mkdocs.structure.files import File

ROOT = Path(__file__).resolve().parents[1]
REFERENCE = {
    "bci_stream.read_recording": "",
    "bci_stream.simulate": "",
    "bci_stream.Recording": "data n_samples cues read crop from_mne to_mne",
    "bci_stream.Event": "",
    "bci_stream.load_config": "",
    "bci_stream.Config": "updated",
    "bci_stream.FeatureExtractor": "push restart",
    "bci_stream.features.extractor.Frames": "",
    "bci_stream.TrialFeatures": "fit transform get_feature_names_out",
    "bci_stream.train": "",
    "bci_stream.Decoder": "generic load save for_input push cue restart predict learned_from set_fusion set_budget",
    "bci_stream.decoding.decisions.Decisions": "times trial_times labels commands gate by_trial",
    "bci_stream.listen": "",
    "bci_stream.live.listening.LiveDecision": "label",
    "bci_stream.listen_features": "",
    "bci_stream.live.listening.LiveFrame": "",
    "bci_stream.BciStreamError": "",
    "classifiers.classifier_names": "",
    "classifiers.make_classifier": "",
    "classifiers.fuse": "",
    "classifiers.FUSION_RULES": "",
}
"""The public names, and what they return, each with its public members."""
_STYLE = """
.wy-nav-content { max-width: 64em }
.rst-content table.docutils td, .rst-content table.docutils th, .rst-content code { white-space: normal }
.rst-content pre code { white-space: pre }
"""


def reference() -> str:
    entries = (f"::: {name}\n    options:\n      members: {members.split()}\n" for name, members in REFERENCE.items())
    return "\n".join(["# Reference\n\nThe page on [Python](python.md) shows these in use.\n", *entries])


def examples() -> str:
    parts = ["# Examples\n\nEach is a whole program in the folder `examples`, and needs no hardware and no data."]
    for path in sorted(ROOT.glob("examples/*.py")):
        source = path.read_text(encoding="utf-8")
        code = source.split('"""', 2)[2].lstrip()
        parts.append(f"## {path.name}\n\n{ast.get_docstring(ast.parse(source))}\n\n```python\n{code}```")
    return "\n\n".join(parts)


def moved_into_docs(name: str) -> str:
    """A page of the repository's top folder, with its links as they would be in the folder docs."""
    page = (ROOT / name).read_text(encoding="utf-8")
    return re.sub(r"\]\((examples|CHANGELOG)", r"](../\1", page.replace("](docs/", "]("))


def on_files(files: Any, config: Any) -> Any:
    made = {
        "index.md": moved_into_docs("README.md"),
        "changelog.md": moved_into_docs("CHANGELOG.md"),
        "examples.md": examples(),
        "reference.md": reference(),
        "site.css": _STYLE,
    }
    for name, content in made.items():
        files.append(File.generated(config, name, content=content))
    return files


def on_page_markdown(markdown: str, **_: Any) -> str:
    """In the repository, these links leave the folder docs."""
    markdown = re.sub(r"\]\(\.\./examples/(\w+)\.py\)", r"](examples.md#\1py)", markdown)
    markdown = markdown.replace("](../CHANGELOG.md", "](changelog.md")
    return markdown.replace("](../examples)", "](examples.md)").replace("](../README.md", "](index.md")
