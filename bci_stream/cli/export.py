from dataclasses import replace
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from bci_stream.cli.console import say
from bci_stream.cli.options import Overwrite, Reading, with_groups
from bci_stream.errors import BciStreamError
from bci_stream.files import written_as
from bci_stream.overwriting import RECORDING, check_outputs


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
        say(f"Wrote {counted(len(export_bids(SubjectFolder(source), bids, overwrite)), 'run')} to {bids}.")
    elif output and not bids:
        check_outputs([(path, RECORDING) for path in files_of(output)], reading.inputs(file), overwrite)
        (recording,) = reading.open(file)
        if (folder := source.parent.parent.parent).name.startswith("sub-") and (folder / "choices.json").exists():
            recording = replace(recording, bads=[*recording.bads, *SubjectFolder(folder).left_out])
        export_recording(recording, output)
        say(f"Wrote {written_as(output)}, with {counted(len(recording.cues), 'cue')}.")
    else:
        raise BciStreamError("Give either -o OUT for a recording, or --bids ROOT for a subject's folder.")
