"""The commands that describe or convert recordings: `info` and `export`."""

import json
import zipfile
from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

from bci_stream.cli.console import say
from bci_stream.cli.options import (
    File,
    Json,
    Overwrite,
    Reading,
    Trust,
    with_groups,
)
from bci_stream.errors import BciStreamError
from bci_stream.files import written_as
from bci_stream.overwriting import RECORDING, check_outputs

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
    from bci_stream.cli.model_facts import model_facts, model_in_words
    from bci_stream.decoding.decoder import Decoder

    decoder = Decoder.load(path, trust=trust)
    lines = [f"{name:10}{text}" for name, text in model_in_words(decoder).items()]
    print(json.dumps(model_facts(decoder)) if as_json else "\n".join(lines))


@with_groups
def export(
    file: Annotated[str, Argument(metavar="FILE", help="A recording or, with --bids, a subject's folder.")],
    reading: Reading,
    output: Annotated[
        Path | None, Option("--output", "-o", metavar="OUT", help="A name that ends in .fif, .edf or .vhdr.")
    ] = None,
    bids: Annotated[Path | None, Option(metavar="ROOT", help="The BIDS data set to add the subject's runs to.")] = None,
    overwrite: Overwrite = False,
) -> None:
    """Write a recording as FIF, EDF or BrainVision, or a subject's folder as BIDS."""
    from bci_stream.lab.bids import export_bids
    from bci_stream.lab.subject import SubjectFolder
    from bci_stream.recordings.export import export_recording, files_of
    from bci_stream.text import counted

    source = Path(file).resolve()
    if bids and not output:
        if not (source.is_dir() and source.name.startswith("sub-")):
            raise BciStreamError(f"--bids takes a subject's folder, such as bci-subjects/sub-01, and not {file}.")
        subject = SubjectFolder(source)
        runs = tuple(map(str, subject.all_runs()))
        labels = dict(zip(runs, reading.labels_for(runs), strict=True))
        written = export_bids(
            subject, bids, overwrite, lambda run: _wanted(reading.open_one(str(run), labels[str(run)]), reading)
        )
        say(f"Wrote {counted(len(written), 'run')} to {bids}.")
    elif output and not bids:
        check_outputs([(path, RECORDING) for path in files_of(output)], reading.inputs(file), overwrite)
        (recording,) = reading.open(file)
        if (folder := source.parent.parent.parent).name.startswith("sub-") and (folder / "choices.json").exists():
            recording = replace(recording, bads=[*recording.bads, *SubjectFolder(folder).left_out])
        export_recording(_wanted(recording, reading), output)
        say(f"Wrote {written_as(output)}, with {counted(len(recording.cues), 'cue')}.")
    else:
        raise BciStreamError("Give either -o OUT for a recording, or --bids ROOT for a subject's folder.")


def _wanted(recording: "Recording", reading: Reading) -> "Recording":
    """With --keep, an export holds no other channel."""
    return replace(recording, others=None) if reading.keep else recording
