"""The preset `states` against band power alone: on Bonn's four sets, on sleep stages, and on two seizures.

Usage: python scripts/states.py DATA_FOLDER. The preset's settings were chosen on Bonn's odd-numbered files.
"""

import logging
import sys
from collections.abc import Sequence
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from bci_stream import Recording, load_config, read_recording
from bci_stream.arrays import FloatArray
from bci_stream.evaluation.grid import Cell, run_grid
from bci_stream.evaluation.splits import make_splits
from bci_stream.evaluation.statistics import compare
from bci_stream.evaluation.validation import JobCache
from bci_stream.recordings.joining import concatenated
from bci_stream.recordings.options import ReadOptions
from bci_stream.recordings.trial_files import read_trial_files
from bci_stream.signals.events import Event
from bci_stream.training.subject_data import SubjectData
from bci_stream.workers import workers


def bonn(data: Path, last_digits: str) -> Recording:
    files = [str(path) for path in data.glob(f"bonn/*/*[{last_digits}].*")]
    return read_trial_files(files, "folder", ReadOptions(sfreq=173.61))


def in_epochs(stretches: dict[str, FloatArray], sfreq: float, seconds: float) -> Recording:
    """Each state's one stretch, annotated in consecutive epochs as a scorer would."""
    parts, size = [], round(seconds * sfreq)
    for label, samples in stretches.items():
        events = [Event(start, label, seconds) for start in range(0, len(samples) - size + 2, size)]
        parts.append(Recording(samples, sfreq, [f"ch{number + 1}" for number in range(samples.shape[1])], events))
    return concatenated(parts)


def sleep(data: Path) -> Recording:
    examples = np.load(data / "sleep/example_stages.npz")["examples"]
    return in_epochs(dict(zip(("REM", "N1", "N2", "N3"), examples[:, :, None], strict=True)), 128, 30)


def michigan(data: Path) -> Recording:
    """The onset is published as 336.6 s and as 350 s, so that stretch is left out. So are two corrupt channels."""
    samples = np.array([np.loadtxt(path).ravel() for path in sorted(data.glob("michigan-seizure/*.inp"))]).T
    samples = np.delete(samples, [10, 11], axis=1)
    return in_epochs({"before": samples[:33_000], "seizure": samples[35_000:]}, 100, 30)


def chb_mit(data: Path) -> Recording:
    calm, seizure = (read_recording(data / f"chbmit/chb01_03_{name}.edf").data for name in ("NonSeizure", "Seizure"))
    return in_epochs({"before": calm, "seizure": seizure[256:]}, 256, 10)


def row(name: str, training: Recording, test: Sequence[Recording] = ()) -> str:
    study = SubjectData([training], config := load_config("states"), test)
    with TemporaryDirectory() as folder, workers(-1) as pool:
        result = run_grid(
            name, study, *make_splits(study, "auto"), False, pool.map, lambda _: None, JobCache(Path(folder))
        )
    own = Cell.configured(config)
    alone = [cell for cell in result.cells if cell.features == ("bandpower",)]
    best = max(alone, key=lambda cell: result.cells[cell].figures["accuracy"])
    ours, theirs = result.cells[own], result.cells[best]
    gains, p_value = ours.correct.astype(int) - theirs.correct, compare([result], [best], own)[best].p_value
    accuracies = (
        f"{100 * one.correct.mean():.1f} ({100 * one.moments[0] / one.moments[1]:.0f})" for one in (ours, theirs)
    )
    return f"| {name} | {len(gains)} | {' | '.join(accuracies)} | {sum(gains > 0)} / {sum(gains < 0)} | {p_value:.2g} |"


def main(data: Path) -> None:
    logging.disable(logging.WARNING)
    print("| | trials | `states` | band power | gained / lost | p |\n| --- | ---: | ---: | ---: | ---: | ---: |")
    print(row("Bonn, trained on the odd files and tested on the even", bonn(data, "13579"), [bonn(data, "02468")]))
    print(row("Bonn, five folds of the even files", bonn(data, "02468")))
    print(row("Bonn, five folds of all files", bonn(data, "0-9")))
    print(row("four sleep stages, epochs of 30 s", sleep(data)))
    print(row("a seizure from Michigan, epochs of 30 s", michigan(data)))
    print(row("a seizure from CHB-MIT, epochs of 10 s", chb_mit(data)))


if __name__ == "__main__":
    if len(sys.argv) != 2:
        sys.exit(__doc__)
    main(Path(sys.argv[1]))
