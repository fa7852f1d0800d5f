import json
from collections import Counter

from bci_stream.cli.options import File, Json, Reading, with_groups


@with_groups
def info(file: File, reading: Reading, as_json: Json = False) -> None:
    """Show a recording's rate, channels, length and events."""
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
