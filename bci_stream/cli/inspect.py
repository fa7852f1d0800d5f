from pathlib import Path
from typing import Annotated

from typer import Option

from bci_stream.cli.console import say
from bci_stream.cli.options import Files, Overwrite, Reading, Trust, with_groups
from bci_stream.files import written_as
from bci_stream.overwriting import INSPECTION, check_outputs


@with_groups
def inspect(
    files: Files,
    output: Annotated[Path, Option("--output", "-o", metavar="OUT.html", help="Where to write the report.")],
    reading: Reading,
    model: Annotated[
        Path | None, Option("--model", metavar="MODEL", help="Also show what this model listens to.")
    ] = None,
    trust: Trust = False,
    overwrite: Overwrite = False,
) -> None:
    """Show what a subject's brain did in each class, and warn of eyes and muscles."""
    from bci_stream.config import load_config
    from bci_stream.decoding.decoder import DecoderChoice
    from bci_stream.inspection.report import inspect_recordings

    check_outputs([(output, INSPECTION)], [*reading.inputs(*files), model], overwrite)
    choice = DecoderChoice(model, trust) if model else None
    recordings = reading.open(*files)
    first = recordings[0]
    decoder = choice.decoder(first.sfreq, first.ch_names, first.name) if choice else None
    config = decoder.config if decoder else load_config()
    print(" ".join(inspect_recordings(recordings, output, config, decoder.model if decoder else None).sentences))
    say(f"Wrote {written_as(output)}.")
