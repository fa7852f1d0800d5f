"""What `run` and `predict` share about --learn and --save."""

from pathlib import Path
from typing import TYPE_CHECKING

from bci_stream.cli.console import say
from bci_stream.errors import BciStreamError
from bci_stream.files import written_as

if TYPE_CHECKING:
    from bci_stream.decoding.decoder import Decoder


def check_save(save: Path | None, learn: bool) -> None:
    if save and not learn:
        raise BciStreamError("--save writes what --learn has learned. Give --learn as well.")


def conclude_learning(decoder: "Decoder", save: Path | None) -> None:
    from bci_stream.decoding.model_file import save_model

    if decoder.learner is None:
        return
    n_learned, n_skipped = decoder.learner.n_learned, decoder.learner.n_skipped
    skipped = f" {n_skipped} more were spoilt or too short." if n_skipped else ""
    if n_learned or n_skipped:
        say(f"Learned from {n_learned} trials.{skipped}")
    else:
        say(f"Warning: Nothing was learned, since no cue was one of {', '.join(decoder.classes)}. See --events.")
    if save and save.exists() and not n_learned:
        say(f"{save} is left as it is.")
    elif save:
        save_model(decoder.model, save)
        say(f"Wrote {written_as(save)}.")
