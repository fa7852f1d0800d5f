"""The commands `compress` and `decompress`."""

import logging
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

from typer import Argument, Option

from bci_stream.cli.console import progress_bar, say
from bci_stream.cli.options import File, Jobs, Overwrite, Reading, whole_numbers, with_groups
from bci_stream.errors import BciStreamError
from bci_stream.files import written_as
from bci_stream.overwriting import COMPRESSED, PLOT, RECORDING, check_outputs

if TYPE_CHECKING:
    from bci_stream.arrays import FloatArray

log = logging.getLogger(__name__)

_POOR_CORRELATION = 0.9


@with_groups
def compress(
    file: File,
    output: Annotated[Path, Option("--output", "-o", metavar="OUT.ifs", help="Where to write the compressed file.")],
    reading: Reading,
    bits: Annotated[
        float, Option(metavar="N", min=0.1, max=16, help="The most bits per sample, header included.")
    ] = 1.35,
    segments: Annotated[
        str, Option(metavar="SIZE,...", help="Segment sizes. The paper's are 16, 32, and 32,16.")
    ] = "64,32,16,8",
    search: Annotated[Literal["exhaustive", "genetic"], Option(help="How maps are found.")] = "exhaustive",
    plot: Annotated[
        Path | None, Option(metavar="OUT.png", help="Plot the original against the decoded signal.")
    ] = None,
    jobs: Jobs = -1,
    overwrite: Overwrite = False,
) -> None:
    """Compress a recording's EEG channels with the fractal codec. This is lossy."""
    from bci_stream.archive.codec import ifs_file
    from bci_stream.archive.codec.fidelity import Fidelity

    check_outputs([(output, COMPRESSED), (plot, PLOT)], reading.inputs(file), overwrite)
    recording = reading.open_one(file, reading.labels_for((file,))[0], verbatim=True)
    fidelity = Fidelity()
    with progress_bar() as progress:
        task = progress.add_task("Compressing", total=recording.n_samples)

        def on_block(original: "FloatArray", decoded: "FloatArray") -> None:
            fidelity.add(original, decoded)
            progress.advance(task, len(original))

        ifs_file.compress(recording, output, whole_numbers(segments, "--segments"), bits, search, jobs, on_block)
    if plot:
        fidelity.plot(plot, recording.sfreq, recording.ch_names[0])
    size = written_as(output).stat().st_size
    figures = fidelity.figures()
    per_sample = 8 * size / (recording.n_samples * len(recording.ch_names))
    to_input = f", and {Path(file).stat().st_size / size:.1f} to the input file" if Path(file).is_file() else ""
    print(f"{len(recording.ch_names)} EEG channels in {size} bytes: {per_sample:.3f} bits a sample.")
    print(f"The compression ratio is {16 / per_sample:.1f} to 16-bit samples{to_input}.")
    print(f"Mean correlation {figures['correlation']:.3f}, SNR {figures['snr']:.1f} dB, PSNR {figures['psnr']:.1f} dB.")
    print("This is lossy, and not for diagnosis. Keep the original: it has not been changed.")
    if figures["correlation"] < _POOR_CORRELATION:
        log.warning(
            "The decoded signal is a poor likeness. This codec cannot follow strong mains or other fast activity, "
            "and folds it into lower bands. Filter that out first, or raise --bits."
        )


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
