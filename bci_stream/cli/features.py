from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

from bci_stream.cli.console import progress_bar, say
from bci_stream.cli.options import ConfigName, Connection, Jobs, Overwrite, Reading, with_groups
from bci_stream.errors import BciStreamError
from bci_stream.overwriting import FEATURES, check_outputs

if TYPE_CHECKING:
    from bci_stream.config import Config
    from bci_stream.recordings.recording import Recording


@with_groups
def features(
    reading: Reading,
    connection: Connection,
    file: Annotated[str | None, Argument(metavar="[FILE]", help="A recording.")] = None,
    output: Annotated[
        Path | None, Option("--output", "-o", metavar="OUT.csv", help="Where to write the frames.")
    ] = None,
    stream: Annotated[str | None, Option(metavar="NAME", help="Publish this stream's features instead.")] = None,
    config: ConfigName = "default",
    jobs: Jobs = -1,
    overwrite: Overwrite = False,
) -> None:
    """Compute feature frames, from a recording into CSV or from a stream onto LSL. Needs no model."""
    from bci_stream.config import load_config

    settings = load_config(config)
    if stream is not None and file is None and output is None:
        from bci_stream.cli.running import run_in_terminal
        from bci_stream.live.session import Session

        session = Session(connection.connect(stream), features=settings)
        say(f"Publishing {session.source.name}-features. Ctrl-C stops.")
        run_in_terminal(session)
    elif stream is None and file is not None and output is not None:
        check_outputs([(output, FEATURES)], [*reading.inputs(file), config], overwrite)
        (recording,) = reading.open(file)
        _write(output, recording, settings, jobs)
    else:
        raise BciStreamError("Give either FILE and -o OUT.csv, or --stream NAME.")


def _write(output: Path, recording: "Recording", config: "Config", jobs: int) -> None:
    from bci_stream.decoding.frames import no_frames_error, recording_frames
    from bci_stream.features.extractor import FeatureExtractor
    from bci_stream.recordings.formats.features_csv import write_features
    from bci_stream.workers import count_cores

    extractor = FeatureExtractor(recording.sfreq, recording.ch_names, config)

    def blocks() -> Iterator[Any]:
        n_frames = 0
        for frames in recording_frames(extractor, recording):
            yield frames.samples / recording.sfreq, frames.values
            n_frames += len(frames)
            progress.update(task, completed=extractor.n_samples)
        if not n_frames:
            raise no_frames_error(recording, extractor)

    with progress_bar() as progress:
        task = progress.add_task("Features", total=recording.n_samples)
        write_features(output, extractor.feature_names, blocks(), count_cores(jobs or 1))
    if extractor.leaders is not None:
        say(f"The wavelet features rest on {extractor.leaders.levels}.")
