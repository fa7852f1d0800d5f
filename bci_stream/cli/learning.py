"""What `run` and `predict` share about --learn and --save."""

from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING

from bci_stream.cli.console import say
from bci_stream.errors import BciStreamError
from bci_stream.files import check_output, written_as

if TYPE_CHECKING:
    from bci_stream.decoding.decoder import Decoder


def check_save(save: Path | None, learn: bool, inputs: Iterable[str | Path], outputs: Iterable[Path | None]) -> None:
    """The starting model is among the `inputs`, so it is never overwritten."""
    if save is None:
        return
    if not learn:
        raise BciStreamError("--save writes what --learn has learned. Give --learn as well.")
    check_output(save, inputs)
    if any(other and other.resolve() == save.resolve() for other in outputs):
        raise BciStreamError(f"--save and another output both name {save}. Give each its own file.")


def conclude_learning(decoder: "Decoder", save: Path | None) -> None:
    if decoder.learner is None:
        return
    n_learned, n_skipped = decoder.learner.n_learned, decoder.learner.n_skipped
    skipped = f" {n_skipped} more were spoilt or too short." if n_skipped else ""
    if n_learned or n_skipped:
        say(f"Learned from {n_learned} trials.{skipped}")
    else:
        say(f"Warning: Nothing was learned, since no cue was one of {', '.join(decoder.classes)}. See --events.")
    if save:
        decoder.save(save)
        say(f"Wrote {written_as(save)}.")
