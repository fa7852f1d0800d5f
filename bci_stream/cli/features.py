"""The commands that lead from recordings to a finding: `features` and `inspect`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

from typer import Argument, Option

from bci_stream.cli.console import progress_bar, say
from bci_stream.cli.options import (
    ConfigName,
    Connection,
    FeatureSets,
    Files,
    Jobs,
    Overwrite,
    Reading,
    Subject,
    Trust,
    feature_config,
    with_groups,
)
from bci_stream.errors import BciStreamError
from bci_stream.files import written_as
from bci_stream.overwriting import INSPECTION, INSPECTION_TABLE, check_folder, check_outputs, features_kind
from bci_stream.recordings.subjects import subjects_of

if TYPE_CHECKING:
    from bci_stream.inspection.tables import FeatureTable


@with_groups
def features(
    reading: Reading,
    connection: Connection,
    files: Annotated[list[str] | None, Argument(metavar="[FILE...]", help="Recordings.")] = None,
    output: Annotated[
        Path | None, Option("--output", "-o", metavar="OUT", help="The table: a name that ends in .csv or .parquet.")
    ] = None,
    stream: Annotated[str | None, Option(metavar="NAME", help="Publish this stream's features instead.")] = None,
    config: ConfigName = "default",
    feature_sets: FeatureSets = None,
    per: Annotated[
        Literal["frame", "trial", "file"] | None,
        Option(
            metavar="frame|trial|file", help="What a row is. It then begins with its file, subject, trial and label."
        ),
    ] = None,
    subject: Subject = None,
    jobs: Jobs = -1,
    overwrite: Overwrite = False,
) -> None:
    """Compute features, from recordings into a table or from a stream onto LSL. Needs no model."""
    settings = feature_config(config, feature_sets)
    is_live = stream is not None or connection.board is not None
    if is_live and not (files or output or per or subject):
        from bci_stream.cli.running import run_in_terminal
        from bci_stream.live.loop import LiveLoop

        reading.refuse_for_stream()
        loop = LiveLoop(connection.connect(stream, reading.keep), features=settings)
        say(f"Publishing {loop.source.name}-features. Ctrl-C stops.")
        run_in_terminal(loop)
    elif files and output and not is_live:
        from bci_stream.inspection.tables import FeatureTable

        check_outputs([(output, features_kind(output))], [*reading.inputs(*files), config], overwrite)
        per = per or ("frame" if subject or (len(files) > 1 and not reading.label_from) else None)
        recordings = reading.open_each(*files) if per else reading.open(*files)
        subjects = subjects_of([recording.name for recording in recordings], subject)
        _write(output, FeatureTable(recordings, subjects, settings, per), len(recordings), jobs or 1)
    else:
        raise BciStreamError("Give either FILE and -o OUT.csv, or --stream NAME. --per and --subject are for files.")


def _write(output: Path, table: "FeatureTable", n_recordings: int, jobs: int) -> None:
    from bci_stream.recordings.formats.feature_tables import write_features
    from bci_stream.workers import count_cores

    with progress_bar() as progress:
        task = progress.add_task("Features", total=n_recordings)
        n_threads = count_cores(jobs)
        rows = table.rows(n_threads, lambda done: progress.update(task, completed=done))
        write_features(output, table.header, rows, n_threads)
    if table.leaders is not None:
        say(f"The wavelet features rest on {table.leaders.levels}.")


@with_groups
def inspect(
    files: Files,
    reading: Reading,
    output: Annotated[
        Path | None, Option("--output", "-o", metavar="OUT.html", help="Where to write the report.")
    ] = None,
    config: Annotated[
        str | None,
        Option(metavar="NAME_OR_PATH", help="Also report on this config's features, which needs no cues."),
    ] = None,
    feature_sets: FeatureSets = None,
    save: Annotated[
        Path | None, Option(metavar="FOLDER", help="Also write each figure there as SVG, and each table as CSV.")
    ] = None,
    subject: Subject = None,
    model: Annotated[
        Path | None, Option("--model", metavar="MODEL", help="Also show what this model listens to.")
    ] = None,
    trust: Trust = False,
    jobs: Jobs = -1,
    overwrite: Overwrite = False,
) -> None:
    """Show what the brain did in each class, and what may be claimed of its features."""
    from bci_stream.decoding.decoder import DecoderChoice
    from bci_stream.inspection.report import inspect_recordings
    from bci_stream.reports import Exhibits

    if not (report := output or (save and save / "report.html")):
        raise BciStreamError("Say where the report goes: -o OUT.html, or --save FOLDER, or both.")
    inputs = [*reading.inputs(*files), model, config]
    if save:
        check_folder(save, {f"{name}.csv": INSPECTION_TABLE for name in ("scaling", "group")}, inputs, overwrite)
    if report.parent != save or save.is_dir():
        check_outputs([(report, INSPECTION)], inputs, overwrite)
    has_features = bool(config or feature_sets)
    settings = feature_config(config or ("multifractal" if has_features else "default"), feature_sets)
    choice = DecoderChoice(model, trust) if model else None
    recordings = reading.open_each(*files) if has_features or subject else reading.open(*files)
    first = recordings[0]
    decoder = choice.decoder(first.sfreq, first.ch_names, first.name) if choice else None
    with progress_bar() as progress:
        progress.add_task("Inspecting", total=None)
        findings = inspect_recordings(
            recordings,
            report,
            decoder.config if decoder and not has_features else settings,
            decoder.model if decoder else None,
            subjects=subjects_of([recording.name for recording in recordings], subject),
            has_features=has_features,
            exhibits=Exhibits(save, INSPECTION_TABLE, inputs, overwrite),
            n_jobs=jobs,
        )
    print("\n".join(findings.sentences))
    say(f"Wrote {written_as(report)}" + (f", and its figures and tables into {save}." if save else "."))
