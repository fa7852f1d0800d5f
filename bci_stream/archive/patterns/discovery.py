"""Finding patterns by k-means, and testing whether they go with the epochs that are the target."""

import re
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from fnmatch import fnmatch
from pathlib import Path

import numpy as np
from sklearn.cluster import KMeans
from sklearn.exceptions import ConvergenceWarning

from bci_stream.archive.patterns.epochs import EpochSettings, epoch_pipeline
from bci_stream.archive.patterns.saved import Patterns, PatternSet
from bci_stream.arrays import BoolArray, Float32Array, FloatArray, IntArray
from bci_stream.errors import BciStreamError
from bci_stream.features.extractor import Frames
from bci_stream.limits import MAX_CONFIG_BYTES, check_size
from bci_stream.recordings.failures import reading
from bci_stream.recordings.recording import Recording
from bci_stream.signals.cues import Vocabulary
from bci_stream.text import decode_text

Spans = Mapping[str, Sequence[tuple[float, float]]]
N_PERMUTATIONS = 999
# As common in the target as this many times in the rest, a pattern is said to indicate it.
_INDICATIVE_RATIO = 2


def read_summary(path: Path) -> Spans:
    """Each file's seizures as (start, end) in seconds, by the file's name in lower case."""
    with reading(path):
        check_size(path.stat().st_size, MAX_CONFIG_BYTES, "It")
        parts = re.split(r"file\s+name\s*:\s*(.*\S)", decode_text(path.read_bytes()).casefold())
        if len(parts) < 3:
            raise BciStreamError('It has no line "File Name: ...", so it is no CHB-MIT summary.')
        spans = {}
        for name, text in zip(parts[1::2], parts[2::2], strict=True):
            starts, ends = (
                [
                    float(time.replace(",", "."))
                    for time in re.findall(
                        rf"seizure[\s\d]*{edge}\s+time\s*:\s*(\d+(?:[.,]\d+)?)\s*(?:s|$)", text, re.MULTILINE
                    )
                ]
                for edge in ("start", "end")
            )
            stated = re.search(r"number\s+of\s+seizures[^:]*:\s*(\d+)", text)
            if not len(starts) == len(ends) == (int(stated[1]) if stated else len(starts)) or any(
                map(float.__ge__, starts, ends)
            ):
                raise BciStreamError(f"For {name}, it does not give each seizure a start and a later end in seconds.")
            spans[name] = list(zip(starts, ends, strict=True))
        return spans


@dataclass(frozen=True)
class Target:
    """An annotation without a duration lasts `default_seconds`. `files` are patterns of whole target files."""

    label: str
    default_seconds: float
    summary: Spans = field(default_factory=dict)
    files: Sequence[str] = ()

    def covers(self, recording: Recording, samples: IntArray) -> BoolArray:
        path = Path(recording.name)
        sfreq = recording.sfreq
        if any(fnmatch(name, pattern) for pattern in self.files for name in (path.as_posix(), path.name)):
            return np.ones(len(samples), bool)
        wanted = Vocabulary().label(self.label).casefold()
        spans = [(start * sfreq, end * sfreq) for start, end in self.summary.get(path.name.casefold(), ())]
        spans += [
            (e.sample, e.end(sfreq, self.default_seconds)) for e in recording.events if e.label.casefold() == wanted
        ]
        inside = np.zeros(len(samples), bool)
        for span in spans:
            inside[slice(*np.searchsorted(samples, span))] = True
        return inside


@dataclass(frozen=True)
class PatternEpochs:
    """The epochs of some recordings, in order. Each spans `length` samples from its `start`."""

    recordings: Sequence[Recording]
    values: Float32Array
    recording: IntArray
    start: IntArray
    length: IntArray
    is_target: BoolArray


def collect_epochs(recordings: Sequence[Recording], settings: EpochSettings, target: Target | None) -> PatternEpochs:
    """An epoch is the target's if its middle is."""
    parts = []
    for index, recording in enumerate(recordings):
        features = epoch_pipeline(settings, recording.sfreq, recording.ch_names, recording.name)
        frames = Frames.joined([Frames(part.values, part.samples) for part in features.play(recording)])
        start = frames.samples + 1 - features.window
        ones = np.ones(len(frames), int)
        inside = target.covers(recording, start + features.window // 2) if target else ones == 0
        parts.append((np.nan_to_num(frames.values), index * ones, start, features.window * ones, inside))
    epochs = PatternEpochs(recordings, *(np.concatenate(column) for column in zip(*parts, strict=True)))
    if not len(epochs.values):
        raise BciStreamError("The recordings hold no whole epoch of signal.")
    if target and len(set(epochs.is_target)) < 2:
        labels = ", ".join(sorted({event.label for one in recordings for event in one.events})[:20]) or "none"
        raise BciStreamError(
            f"{'Every' if epochs.is_target[0] else 'No'} epoch is {target.label}, so there is nothing to compare. "
            f"The annotations are: {labels}. Targets can also come from --summary or --target-files."
        )
    return epochs


def shares(clusters: IntArray, k: int, is_target: BoolArray) -> tuple[FloatArray, FloatArray]:
    """Each cluster's share of the target epochs, and of the others."""
    first, second = (np.bincount(clusters[part], minlength=k) / max(part.sum(), 1) for part in (is_target, ~is_target))
    return first, second


def discover(epochs: PatternEpochs, settings: EpochSettings, label: str, counts: Sequence[int]) -> Patterns:
    """Clustering sees no label. Clusters are then numbered by how much more of the target they hold."""
    values = epochs.values.astype(float)
    if max(counts) > len(values):
        raise BciStreamError(f"{len(values)} epochs are too few for {max(counts)} patterns. Ask for fewer with --k.")
    # The spectrum's bins share a unit. Other features do not.
    spread = values.std(axis=0) if settings.config else np.ones(values.shape[1])
    spread[spread == 0] = 1
    sets = []
    for k in counts:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", ConvergenceWarning)
            fit = KMeans(k, n_init=10, random_state=0).fit(values / spread)
        target, other = shares(fit.labels_, k, epochs.is_target)
        order = np.argsort(other - target, kind="stable")
        indicative = (target >= _INDICATIVE_RATIO * other) & (target > 0)
        sets.append(
            PatternSet(centres=(fit.cluster_centers_ * spread)[order].tolist(), indicative=indicative[order].tolist())
        )
    return Patterns(target=label, epochs=settings, spread=spread.tolist(), sets=sets)


def p_values(epochs: PatternEpochs, clusterings: Sequence[IntArray], counts: Sequence[int]) -> list[FloatArray]:
    """For each cluster, the chance of so strong an association with the target in any cluster of any k.

    Neighbouring epochs are alike, so labels are never shuffled singly. Within a recording that has both kinds
    they are rotated in time; among recordings of one kind, they are exchanged whole.
    """
    random = np.random.default_rng(0)
    n_epochs = len(epochs.is_target)
    labels = np.split(epochs.is_target, np.flatnonzero(np.diff(epochs.recording)) + 1)
    pure = [index for index, own in enumerate(labels) if own.all() or not own.any()]
    offsets = np.cumsum([0, *counts])
    columns = np.column_stack(clusterings) + offsets[:-1]
    overall = np.bincount(columns.ravel(), minlength=offsets[-1]) / n_epochs

    def association(is_target: BoolArray) -> FloatArray:
        """The size of the correlation between being in a cluster and being the target."""
        share = is_target.mean()
        joint = np.bincount(columns[is_target].ravel(), minlength=offsets[-1]) / n_epochs
        return np.asarray(
            np.abs(joint - share * overall) / np.sqrt(share * (1 - share) * overall * (1 - overall) + 1e-30)
        )

    def permuted() -> BoolArray:
        donors = dict(zip(pure, random.permutation(pure).tolist(), strict=True))
        return np.concatenate(
            [
                np.full(len(own), labels[donors[index]][0])
                if index in donors
                else np.roll(own, random.integers(len(own)))
                for index, own in enumerate(labels)
            ]
        )

    strongest = np.array([association(permuted()).max() for _ in range(N_PERMUTATIONS)])
    exceeded = np.sum(strongest >= association(epochs.is_target)[:, None] - 1e-12, axis=1)
    return np.split((exceeded + 1) / (N_PERMUTATIONS + 1), offsets[1:-1])
