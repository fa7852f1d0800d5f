"""A fingerprint of the code behind a member, by which the cache tells that a result is out of date."""

import hashlib
import sys
from functools import cache
from importlib import metadata
from pathlib import Path

from bci_stream.config import Config
from bci_stream.decoding.bank.estimators import new_estimator
from bci_stream.decoding.registry import MemberSpec
from bci_stream.families import BASELINES
from bci_stream.kernels.cache import source_fingerprint
from classifiers.registry import is_third_party

_OURS = ("bci_stream", "classifiers")
LIBRARIES = ("numpy", "scipy", "scikit-learn", "pyriemann", "numba", "mne", "PyWavelets")


@cache
def library_versions() -> dict[str, str]:
    return {name: metadata.version(name) for name in LIBRARIES}


def code_fingerprint(spec: MemberSpec, config: Config) -> str:
    modules = {spec.kind.__module__}
    name = spec.name.partition("/")[2]
    if name in config.pipelines and name not in BASELINES:
        modules.add(name.replace(":", "."))
    elif name and name not in config.pipelines and is_third_party(name) and spec.kind.__module__.startswith(_OURS):
        modules.add(type(new_estimator(name, config)).__module__)
    packages = {module.partition(".")[0] for module in modules} - set(_OURS)
    digest = hashlib.sha256(repr((source_fingerprint(spec.kind.__module__), library_versions())).encode())
    for source in sorted({source for package in packages for source in _sources(package)}):
        digest.update(source.read_bytes())
    return digest.hexdigest()


def _sources(package: str) -> list[Path]:
    """Return an installed package's files. For a user's own, return also those beside it that have been imported."""
    module = sys.modules.get(package)
    file = getattr(module, "__file__", None)
    folders = list(map(Path, getattr(module, "__path__", ())))
    sources = [source for folder in folders for source in folder.rglob("*.py")] or ([Path(file)] if file else [])
    beside = folders[0].parent if folders else sources[0].parent if sources else None
    if beside and beside.name not in ("site-packages", "dist-packages"):
        for name, other in list(sys.modules.items()):
            path = Path(getattr(other, "__dict__", {}).get("__file__") or "")
            top = name.partition(".")[0]
            if top not in _OURS and (path == beside / f"{top}.py" or beside / top in path.parents):
                sources.append(path)
    return list(filter(Path.is_file, sources))
