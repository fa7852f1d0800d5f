"""Names of classes and channels are the same in any letter case, and in any form of Unicode."""

import unicodedata
from collections.abc import Iterable
from functools import lru_cache


@lru_cache(maxsize=4096)
def name_key(name: str) -> str:
    """Return what all spellings of a name share."""
    return unicodedata.normalize("NFKC", unicodedata.normalize("NFKC", name).casefold())


class Spellings:
    """Spells each name as the first of these names that is the same. Any other name stays as it is."""

    def __init__(self, names: Iterable[str]) -> None:
        self._by_key: dict[str, str] = {}
        for name in names:
            self._by_key.setdefault(name_key(name), name)

    def __call__(self, name: str) -> str:
        return self._by_key.get(name_key(name), name)

    def __contains__(self, name: str) -> bool:
        return name_key(name) in self._by_key
