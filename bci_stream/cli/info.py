import json
import zipfile
from collections import Counter
from pathlib import Path

from bci_stream.cli.options import File, Json, Reading, Trust, with_groups


@with_groups
def info(file: File, reading: Reading, as_json: Json = False, trust: Trust = False) -> None:
    """Show a recording's rate, channels, length and events, or describe a model."""
    if _is_model(Path(file)):
        _describe_model(Path(file), as_json, trust)
        return
    (recording,) = reading.open(file)
    events = dict(sorted(Counter(event.label for event in recording.events).items()))
    if as_json:
        facts = {"sfreq": recording.sfreq, "channels": recording.ch_names, "n_samples": recording.n_samples}
        print(
            json.dumps({**facts, "events": events, "n_trials": len(recording.cues), "n_breaks": len(recording.breaks)})
        )
        return
    print(f"Rate      {recording.sfreq:g} Hz")
    seconds = recording.n_samples / recording.sfreq
    print(f"Length    {seconds:.1f} s ({recording.n_samples} samples, {len(recording.breaks)} breaks)")
    print(f"Channels  {len(recording.ch_names)}: {', '.join(recording.ch_names)}")
    print(f"Trials    {len(recording.cues)}")
    print(f"Events    {', '.join(f'{label[:40]!r}: {count}' for label, count in events.items()) or 'none'}")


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
