from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from bci_stream.cli.console import say
from bci_stream.cli.options import Overwrite
from bci_stream.errors import BciStreamError
from bci_stream.files import written_as
from bci_stream.overwriting import RECORDING, check_outputs


def decompress(
    file: Annotated[Path, Argument(metavar="IN.ifs", help="A file from `compress`.")],
    output: Annotated[Path, Option("--output", "-o", metavar="OUT.edf", help="A new EDF file to write.")],
    overwrite: Overwrite = False,
) -> None:
    """Decode a compressed recording to EDF."""
    from bci_stream.archive.codec import ifs_file
    from bci_stream.recordings.formats.edf_writer import write_edf

    if output.suffix.lower() != ".edf":
        raise BciStreamError(f"The output is EDF, so its name must end in .edf, unlike {output}.")
    check_outputs([(output, RECORDING)], [file], overwrite)
    write_edf(ifs_file.decompress(file), output)
    say(f"Wrote {written_as(output)}. It approximates the original, as the compression is lossy.")
