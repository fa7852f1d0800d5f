import json
import zipfile
from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING

from bci_stream.cli.options import File, Json, Reading, Trust, with_groups

if TYPE_CHECKING:
    from bci_stream.recordings.recording import Recording


@with_groups
def info(file: File, reading: Reading, as_json: Json = False, trust: Trust = False) -> None:
    """Show a recording's rate, channels, length and events, and what was left out; or describe a model."""
    if _is_model(Path(file)):
        _describe_model(Path(file), as_json, trust)
        return
    (recording,) = reading.open(file)
    events = dict(sorted(Counter(event.label for event in recording.events).items()))
    if as_json:
        facts = {"sfreq": recording.sfreq, "channels": recording.ch_names, "n_samples": recording.n_samples}
        counts = {"events": events, "n_trials": len(recording.cues), "n_breaks": len(recording.breaks)}
        print(json.dumps({**facts, **counts, "left_out": dict(recording.left_out)}))
    else:
        print("\n".join(_recording_in_words(recording, events)))


def _recording_in_words(recording: "Recording", events: dict[str, int]) -> Iterator[str]:
    from bci_stream.signals.channels import name_list
    from bci_stream.signals.units import amplitude

    yield f"Rate      {recording.sfreq:g} Hz"
    seconds = recording.n_samples / recording.sfreq
    yield f"Length    {seconds:.1f} s ({recording.n_samples} samples, {len(recording.breaks)} breaks)"
    yield f"Channels  {len(recording.ch_names)}: {', '.join(recording.ch_names)}"
    yield f"Amplitude typically {amplitude(recording.excerpt()):.3g} µV (raw EEG has about 5 to 50)"
    by_reason: dict[str, list[str]] = {}
    for name, reason in recording.left_out.items():
        by_reason.setdefault(reason, []).append(name)
    for row, (reason, names) in enumerate(by_reason.items()):
        yield f"{'' if row else 'Left out':10}{name_list(names, 6)}: {reason}"
    classes = Counter(cue.label for cue in recording.cues)
    listed = ", ".join(f"{count} {label[:40]}" for label, count in classes.items())
    advice = "; to make events cues, map them with --events" if events else ""
    yield f"Trials    {len(recording.cues)}{f': {listed}' if classes else advice}"
    yield f"Events    {', '.join(f'{label[:40]!r}: {count}' for label, count in events.items()) or 'none'}"


def _is_model(path: Path) -> bool:
    """By its name, or by what it holds."""
    try:
        with zipfile.ZipFile(path) as archive:
            return "model.json" in archive.namelist()
    except (OSError, ValueError, NotImplementedError, zipfile.BadZipFile):
        return path.suffix.lower() == ".bci"


def _describe_model(path: Path, as_json: bool, trust: bool) -> None:
    from bci_stream.decoding.decoder import Decoder
    from bci_stream.decoding.description import model_facts, model_in_words

    decoder = Decoder.load(path, trust=trust)
    lines = [f"{name:10}{text}" for name, text in model_in_words(decoder).items()]
    print(json.dumps(model_facts(decoder)) if as_json else "\n".join(lines))
