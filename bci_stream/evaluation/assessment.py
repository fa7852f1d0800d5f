"""Training a model, saving it, and telling how well it does: what `train` and `calibrate` both do."""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import count
from pathlib import Path

from bci_stream.decoding.decoder import Decoder
from bci_stream.decoding.model_file import save_model
from bci_stream.errors import BciStreamError
from bci_stream.evaluation.outcomes import Outcome, advice, in_plain_words
from bci_stream.evaluation.screening import Ranking, rank_tasks
from bci_stream.evaluation.splits import own_splits
from bci_stream.evaluation.validation import FUSED, cross_validate
from bci_stream.training.confounds import Confound
from bci_stream.training.subject_data import SubjectData
from bci_stream.training.trainer import train_on


@dataclass(frozen=True)
class Assessment:
    decoder: Decoder
    scheme: str
    """How trials were held out."""
    outcomes: dict[str, Outcome]
    """The outcomes as `cross_validate` gives them. There are none if there are too few trials to hold any out."""
    advice: list[str]
    """What the user should know about the commands."""
    ranking: Ranking | None
    confounds: list[Confound]

    @property
    def verdict(self) -> str:
        if not self.outcomes:
            return "There are too few trials to tell how well it does. Record more."
        return in_plain_words(self.outcomes[FUSED], self.confounds)


def train_and_assess(
    data: SubjectData, path: Path, n_jobs: int = -1, on_progress: Callable[[int, int], None] = lambda done, total: None
) -> Assessment:
    """Train a model, save it, and test it.

    The model is saved before it is cross-validated, so that an interruption does not lose it.

    `on_progress` is told how many of the validation's steps are done, the first time with 0 once the model is saved.
    """
    decoder = train_on(data, n_jobs)
    save_model(decoder.model, path)
    try:
        scheme, splits = own_splits(data)
    except BciStreamError:
        scheme = ""
        splits = []
    total = len(splits) * len(data.member_specs)
    done = count(1)
    on_progress(0, total)
    outcomes = cross_validate(data, splits, lambda: on_progress(next(done), total), n_jobs)
    return Assessment(decoder, scheme, outcomes, advice(decoder), rank_tasks(data), data.confounds)
