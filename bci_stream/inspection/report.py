"""Writing the report of `inspect`: each subject's response to the cues and, for a config, its features."""

from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from bci_stream.config import Config
from bci_stream.decoding.model import Model
from bci_stream.errors import BciStreamError
from bci_stream.inspection.feature_report import feature_section
from bci_stream.inspection.imagery import CuedSection, cued_section
from bci_stream.recordings.recording import Recording
from bci_stream.reports import Exhibits, write_report
from bci_stream.signals.cues import UNKNOWN, are_imagery
from bci_stream.workers import count_cores, one_blas_thread


class Findings(NamedTuple):
    sentences: list[str]
    warnings: list[str]


def inspect_recordings(
    recordings: Sequence[Recording],
    path: Path,
    config: Config,
    model: Model | None,
    *,
    subjects: Sequence[str] = (),
    has_features: bool = False,
    exhibits: Exhibits | None = None,
    n_jobs: int = -1,
) -> Findings:
    """Write the report, and return what it opens with. The warnings are logged too.

    `subjects` says whose each recording is, unless all are one person's. With `has_features`, the report is about the
    config's features, and shows the response to the cues only where they ask for imagery, or there is a model.
    """
    subjects = subjects or [""] * len(recordings)
    exhibits = exhibits or Exhibits()
    recordings = [recording.with_classes(model.classes) for recording in recordings] if model else recordings
    labels = {cue.label for recording in recordings for cue in recording.cues} - {UNKNOWN}
    features = None
    if has_features:
        with one_blas_thread():
            features = feature_section(recordings, subjects, config, exhibits, count_cores(n_jobs))

    names = list(dict.fromkeys(subjects))
    is_cued = not features or model or (are_imagery(labels) and config.evidence.paradigm.is_time_locked)
    sections: dict[str, CuedSection] = {}
    failures = {}
    for name in names if is_cued else ():
        own = [recording for recording, subject in zip(recordings, subjects, strict=True) if subject == name]
        try:
            sections[name] = cued_section(own, config, model, exhibits, name if len(names) > 1 else "", not features)
        except BciStreamError as error:
            failures[name] = str(error)
    if not (sections or features):
        advice = "" if labels else " To report on the features, which needs no cues, give --config multifractal."
        raise BciStreamError(failures[names[0]] + advice)
    exhibits.table("erd", *(section.changes for section in sections.values() if len(section.changes)))

    def of_subject(name: str, text: str) -> str:
        return f"{name}: {text}" if len(names) > 1 else text

    sentences = [" ".join(features.sentences)] if features else []
    sentences += [
        of_subject(name, section.summary if len(names) > 1 else " ".join(section.sentences))
        for name, section in sections.items()
    ]
    left_out = [of_subject(name, f"The response to the cues is not shown. {why}") for name, why in failures.items()]
    files = [Path(recording.name).name for recording in recordings]
    context = {"features": features, "sections": sections, "left_out": left_out, "are_several": len(names) > 1}
    exhibits.save()
    write_report(path, "inspection.html", files=files, **context)
    warnings = [of_subject(name, warning) for name, section in sections.items() for warning in section.warnings]
    return Findings(sentences + left_out, warnings)
