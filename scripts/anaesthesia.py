"""The preset `states` on the depth of anaesthesia, with each patient left out in turn, beside simpler features.

Usage: python scripts/anaesthesia.py DATA_FOLDER. docs/results.md says what the folder holds.
"""

import logging
import sys
from collections.abc import Sequence
from pathlib import Path

from bci_stream import load_config, read_recording
from bci_stream.evaluation.outcomes import FoldResult, outcome_of, summary
from bci_stream.evaluation.splits import make_splits
from bci_stream.evaluation.validation import run_splits
from bci_stream.training.subject_data import SubjectData

CLASSIC = ["bandpower", "relative", "hjorth", "entropy"]


def row(name: str, tested: Sequence[FoldResult], prefix: str = "") -> str:
    members = [member for member in tested[0].members if member.startswith(prefix)]
    figures = summary(outcome_of(tested, members, "sum"))
    return f"| {name} | {100 * figures['balanced_accuracy']:.1f} | {100 * figures['accuracy']:.1f} |"


def main(folder: Path) -> None:
    logging.disable(logging.WARNING)
    patients = list(map(read_recording, sorted(folder.glob("anaesthesia/*.edf"))))
    print("| | balanced accuracy (%) | accuracy (%) |\n| --- | ---: | ---: |")
    for name, config in {"`states`": load_config("states"), "classic": load_config("states", features=CLASSIC)}.items():
        data = SubjectData(patients, config)
        tested = run_splits(data, make_splits(data, "runs")[1])
        print(row(name, tested))
    print(row("band power alone", tested, "bandpower/"))


if __name__ == "__main__":
    if len(sys.argv) != 2:
        sys.exit(__doc__)
    main(Path(sys.argv[1]))
