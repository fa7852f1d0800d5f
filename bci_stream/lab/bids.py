"""A subject's runs as a BIDS data set, through mne-bids."""

import logging
from dataclasses import replace
from pathlib import Path

from bci_stream.errors import BciStreamError, missing_extra
from bci_stream.lab.subject import SubjectFolder, entity
from bci_stream.recordings.export import for_others
from bci_stream.recordings.reading import read_recording

log = logging.getLogger(__name__)


def export_bids(subject: SubjectFolder, root: Path, overwrite: bool = False) -> list[Path]:
    """Returns the files that were written. Runs that are there already are passed over, unless `overwrite`."""
    try:
        import mne_bids
    except ImportError:
        raise missing_extra("Writing BIDS needs mne-bids", "formats") from None
    if not (paths := subject.all_runs()):
        raise BciStreamError(f"{subject.folder} holds no run to export.")
    if root.resolve().is_relative_to(subject.folder.resolve()) or root.resolve() == subject.folder.resolve().parent:
        raise BciStreamError(f"{root} holds the subjects' own files. Give the BIDS data set a folder of its own.")
    written = []
    for path in paths:
        names = {
            key: entity(path, short) or None for key, short in (("session", "ses"), ("task", "task"), ("run", "run"))
        }
        kind = "simulated" if subject.is_simulated(path) else None
        target = mne_bids.BIDSPath(
            subject.name, **names, acquisition=kind, root=root, datatype="eeg", suffix="eeg", extension=".vhdr"
        )
        if target.fpath.exists() and not overwrite:
            log.warning(f"{target.fpath.name} is there already, and is left as it is.")
            continue
        try:
            recording = for_others(read_recording(path))
        except BciStreamError as error:
            log.warning(f"A run is left out. {error}")
            continue
        raw = replace(recording, bads=[*recording.bads, *subject.left_out]).to_mne()
        codes = {label: code for code, label in enumerate(sorted(set(raw.annotations.description)), 1)}
        options = {"format": "BrainVision", "allow_preload": True, "overwrite": overwrite, "verbose": "error"}
        mne_bids.write_raw_bids(raw, target, event_id=codes or None, **options)
        if (score := subject.score(path)).classes:
            words = f"Cued imagery of {', '.join(score.classes)}. Feedback: {score.feedback}."
            mne_bids.update_sidecar_json(
                target.copy().update(extension=".json"), {"TaskDescription": words}, verbose="error"
            )
        written.append(target.fpath)
    return written
