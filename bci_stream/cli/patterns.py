from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

import bci_stream
from bci_stream.cli.console import live_results, say
from bci_stream.cli.options import (
    ConfigName,
    Connection,
    Overwrite,
    Reading,
    Trust,
    comma_list,
    whole_numbers,
    with_groups,
)
from bci_stream.cli.running import run_in_terminal
from bci_stream.errors import BciStreamError
from bci_stream.files import written_as
from bci_stream.overwriting import PATTERNS, PATTERNS_REPORT, PATTERNS_TABLE, check_folder

if TYPE_CHECKING:
    from bci_stream.archive.patterns.saved import Patterns
    from bci_stream.live.backlog import Chunk
    from bci_stream.live.source import Source


@with_groups
def patterns(
    reading: Reading,
    connection: Connection,
    files: Annotated[list[str] | None, Argument(metavar="[FILE]...", help="Recordings.")] = None,
    target: Annotated[str | None, Option(metavar="LABEL", help="The annotation to compare with the rest.")] = None,
    output: Annotated[Path | None, Option("--output", "-o", metavar="DIR", help="The folder for the results.")] = None,
    summary: Annotated[
        Path | None, Option(metavar="FILE", help="A CHB-MIT summary, whose seizures are the target.")
    ] = None,
    target_files: Annotated[
        list[str] | None, Option(metavar="GLOB", help="Files that are the target throughout.")
    ] = None,
    k: Annotated[str, Option("--k", "-k", metavar="N,...", help="The numbers of patterns to look for.")] = "8,16,32",
    features: Annotated[
        str, Option(metavar="SET,...", help="log-power, power, or feature sets such as cumulants.")
    ] = "log-power",
    pick: Annotated[str | None, Option(metavar="NAME,...", help="Use only these channels.")] = None,
    config: ConfigName = "default",
    apply: Annotated[
        Path | None, Option(metavar="patterns.json", help="Use saved patterns, and find no new ones.")
    ] = None,
    stream: Annotated[str | None, Option(metavar="NAME", help="With --apply: a live stream in place of files.")] = None,
    trust: Trust = False,
    overwrite: Overwrite = False,
) -> None:
    """Find recurring one-second patterns, and which of them go with a target such as a seizure or a cue."""
    from bci_stream.archive.patterns.discovery import Target, collect_epochs, discover, read_summary
    from bci_stream.archive.patterns.epochs import EpochSettings
    from bci_stream.archive.patterns.report import write_patterns
    from bci_stream.archive.patterns.saved import Patterns

    found = Patterns.load(apply, trust) if apply else None
    is_live = stream or connection.board
    if found and is_live and not files:
        _apply_live(found, connection.connect(stream))
        return
    if found and (summary or target_files):
        target = target or found.target
    if is_live or not files or not output or not (found or target):
        raise BciStreamError("Give FILE..., -o DIR and --target or --apply; or give --apply with --stream.")
    written = {"epochs.csv": PATTERNS_TABLE, "patterns.csv": PATTERNS_TABLE, "report.html": PATTERNS_REPORT}
    written |= {} if found else {"patterns.json": PATTERNS}
    check_folder(output, written, [*reading.inputs(*files), summary, config, apply], overwrite)
    settings, counts, recordings = bci_stream.load_config(config), whole_numbers(k, "--k"), reading.open(*files)
    channels = tuple(comma_list(pick) or ())
    if found:
        epoch_settings = found.epochs
    elif features in ("log-power", "power"):
        epoch_settings = EpochSettings.model_validate({"features": features, "channels": channels})
    else:
        chosen = settings.updated(features=comma_list(features))
        first = recordings[0]
        epoch_settings = EpochSettings(
            features="config", channels=channels or tuple(first.ch_names), config=chosen, sfreq=first.sfreq
        )
    wanted = (
        Target(target, settings.trial_length, read_summary(summary) if summary else {}, target_files or ())
        if target
        else None
    )
    epochs = collect_epochs(recordings, epoch_settings, wanted)
    output.mkdir(parents=True, exist_ok=True)
    if not found:
        found = discover(epochs, epoch_settings, target or "", counts)
        found.save(output / "patterns.json")
    print(*write_patterns(output, found, epochs, apply is not None), sep="\n")
    say(f"Wrote {written_as(output / 'report.html')} and the tables beside it. They are for research, not diagnosis.")


def _apply_live(saved: "Patterns", source: "Source") -> None:
    """Each second, publish and print the nearest pattern of the first set."""
    import numpy as np

    from bci_stream.archive.patterns.epochs import epoch_pipeline
    from bci_stream.features.extractor import Frames
    from bci_stream.live.loop import LiveLoop
    from bci_stream.live.outlets import new_outlet

    pipeline = epoch_pipeline(saved.epochs, source.sfreq, source.ch_names, f'stream "{source.name}"')
    outlet = new_outlet(
        f"{source.name}-patterns", "Patterns", ["pattern", "indicative"], "index", 1, [("output", "patterns")]
    )

    def watch(chunk: "Chunk", _: object) -> None:
        parts = pipeline.push(chunk.samples, chunk.events)
        frames = Frames.joined([Frames(part.values, part.samples) for part in parts])
        for end, stamp, number in zip(
            frames.samples, chunk.stamps_of(frames.samples), saved.assign(np.nan_to_num(frames.values))[0], strict=True
        ):
            indicative = saved.sets[0].indicative[number]
            outlet.push_sample([number, indicative], stamp)
            meaning = f", indicates {saved.target}" if indicative else ""
            live_results.info(f"{(end + 1) / source.sfreq:8.1f} s  pattern {number}{meaning}")

    loop = LiveLoop(source)
    loop.watchers.append(watch)
    say(f"Publishing {source.name}-patterns, for research and not diagnosis. Ctrl-C stops.")
    run_in_terminal(loop)
