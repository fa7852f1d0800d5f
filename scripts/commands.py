"""Commands with no cues shown: hits against false commands, on other days and runs, and in minutes of pure rest.

Usage: python scripts/commands.py DATA_FOLDER [--design]. docs/results.md says what the folder holds.
It draws docs/commands.png. With --design it draws nothing, and uses only the runs by which settings may be chosen.
"""

import logging
import sys
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np
from data_sets import Subject, lasting, openbci, peterson, physionet, print_table, set_iii, without
from joblib import Parallel, delayed

from bci_stream.decoding.commands.rule import NO_CLASS
from bci_stream.decoding.commands.tally import EventCounts, EventScorer, total
from bci_stream.decoding.decoder import Decoder
from bci_stream.decoding.generic import HANDS
from bci_stream.decoding.model import untrained_model
from bci_stream.evaluation.outcomes import outcome_of
from bci_stream.evaluation.splits import make_splits
from bci_stream.evaluation.validation import run_splits
from bci_stream.recordings.reading import read_recording
from bci_stream.recordings.recording import Recording
from bci_stream.reports import new_figure
from bci_stream.training.subject_data import SubjectData
from bci_stream.training.trainer import train

SWITCH = "Peterson"
BUDGETS = (0.1, 0.25, 0.5, 1.0, 2.0, 3.0, 5.0, 8.0)


def rows(folder: Path, design: bool) -> Iterator[Subject]:
    for subject in openbci(folder):  # Test trials are judged by their true length.
        if design:
            yield subject._replace(recordings=lasting(subject.recordings, 5.5), tests=[])
        else:
            yield subject._replace(tests=lasting(subject.tests, 5.5))
    for subject in physionet(folder):
        yield subject._replace(recordings=subject.for_design) if design else subject
    for subject in peterson(folder):
        if design:
            yield subject._replace(data_set=f"{SWITCH}, one run", tests=[])
        else:
            yield subject._replace(data_set=f"{SWITCH}, two runs")
            yield subject._replace(data_set=f"{SWITCH}, one run", recordings=subject.recordings[:1])
    if not design:
        yield set_iii(folder)


def swept(subject: Subject) -> list[EventCounts]:
    """At each of BUDGETS."""
    logging.disable(logging.WARNING)
    config = subject.config(evidence={"switch": "right"} if subject.data_set.startswith(SWITCH) else {})
    study = SubjectData(subject.recordings, config, subject.tests)
    tested = run_splits(study, make_splits(study, "auto")[1], n_jobs=1)
    return outcome_of(tested, tested[0].members, config.fusion, BUDGETS).sweep


def tally(decoder: Decoder, run: Recording, learn: bool = False) -> EventCounts:
    """Of a whole run through the Decoder. Only one that learns is shown the cues."""
    study = SubjectData([run], decoder.config)
    trials = np.arange(len(study.trials))
    table, decisions = study.table(trials), decoder.predict(run if learn else replace(run, events=[]), learn)
    rows = np.flatnonzero(np.isin(table.frames.samples, decisions.samples))
    commands = decisions.command_indices[np.isin(decisions.samples, table.frames.samples)]
    return EventScorer(table, rows, trials, table.commandable).tally(commands)


def variations(subject: Subject) -> dict[str, EventCounts]:
    logging.disable(logging.WARNING)
    tests, config, name = subject.tests or subject.recordings, subject.config(), subject.data_set
    classes = ("right", "rest") if name.startswith(SWITCH) else HANDS
    generic = Decoder(untrained_model(tests[0].sfreq, tests[0].ch_names, classes, config))
    found = {f"generic on {name}": total(tally(generic, run) for run in tests)}
    if name != "OpenBCI":
        return found
    for run in subject.recordings:
        generic = generic.learned_from(run)
    found["generic that has learned day 1"] = total(tally(generic, run) for run in tests)
    decoder = train(subject.recordings, n_jobs=1)
    found["day 2 with --learn and cues"] = total(tally(decoder, run, learn=True) for run in tests)
    for gain in (4, 0.25):
        found[f"day 2 times {gain}"] = total(tally(decoder, run.scaled(gain)) for run in tests)
    for index, run in enumerate(subject.recordings, 1):
        fewer = train([other for other in subject.recordings if other is not run], n_jobs=1)
        found[f"day 2 without run {index} of day 1"] = total(tally(fewer, test) for test in tests)
    return found


def pure_rest(folder: Path) -> dict[str, EventCounts]:
    """PhysioNet's first two runs, which have only the 21 sensorimotor channels."""
    found: dict[str, list[EventCounts]] = {"pure rest, trained": [], "pure rest, generic": []}
    for name in sorted({path.name[:4] for path in folder.glob("physionet-mi-more/*R01.edf")}):
        rests = [read_recording(path) for path in sorted(folder.glob(f"physionet-mi-more/{name}R0[12].edf"))]
        paths = [path for run in (4, 8, 12) for path in folder.glob(f"physionet-mi*/{name}R{run:02}.edf")]
        config = Subject(name, [], [], without(folder, name)).config()
        trained = train([read_recording(path, keep=rests[0].ch_names) for path in paths], config)
        generic = Decoder(untrained_model(rests[0].sfreq, rests[0].ch_names, HANDS, config))
        for tallies, decoder in zip(found.values(), (trained, generic), strict=True):
            for commands in (decoder.predict(run).command_indices for run in rests):
                n_false = int(np.sum((commands != NO_CLASS) & (np.diff(commands, prepend=NO_CLASS) != 0)))
                seconds = np.array([len(commands), np.sum(commands != NO_CLASS)]) / decoder.frame_rate
                tallies.append(EventCounts(0, 0, 0, 0.0, n_false, *seconds))
    return {name: total(tallies) for name, tallies in found.items()}


def print_tallies(tallies: dict[str, EventCounts]) -> None:
    titles = "hits (%)", "wrong (%)", "delay (s)", "false a minute", "rest with a command (%)"
    values = {name: np.array(list(one.figures().values())) * [100, 100, 1, 1, 100] for name, one in tallies.items()}
    print_table({title: {name: row[column] for name, row in values.items()} for column, title in enumerate(titles)})


def draw(sweeps: dict[str, list[EventCounts]]) -> None:
    figure, (axes,) = new_figure(7, 4)
    for name, sweep in sweeps.items():
        false, hits = np.array([[one.figures()["false_per_minute"], 100 * one.figures()["hits"]] for one in sweep]).T
        axes.plot(false, hits, marker="o", markevery=[BUDGETS.index(1.0)], label=name)
    axes.set(xlabel="False commands a minute", ylabel="Hits (%)", xlim=(0, 6), ylim=(0, 100))
    axes.legend(frameon=False, loc="lower right", ncols=2)
    figure.savefig(Path(__file__).parents[1] / "docs/commands.png", dpi=110)


def main(folder: Path, design: bool) -> None:
    logging.disable(logging.WARNING)
    subjects = list(rows(folder, design))
    found = list(zip(subjects, Parallel(-1)(map(delayed(swept), subjects)), strict=True))
    sweeps = {
        name: list(map(total, zip(*(sweep for one, sweep in found if one.data_set == name), strict=True)))
        for name in dict.fromkeys(subject.data_set for subject in subjects)
    }
    for budget in BUDGETS if design else [1.0, 3.0]:
        print(f"At a budget of {budget:g}:")
        print_tallies({name: sweep[BUDGETS.index(budget)] for name, sweep in sweeps.items()})
    if design:
        return
    draw(sweeps)
    varied = [
        one for one in subjects if one.data_set in ("OpenBCI", "second OpenBCI", "PhysioNet", f"{SWITCH}, two runs")
    ]
    parts = Parallel(-1)(map(delayed(variations), varied))
    names = dict.fromkeys(name for part in parts for name in part)
    print_tallies({name: total(part[name] for part in parts if name in part) for name in names} | pure_rest(folder))


if __name__ == "__main__":
    if not sys.argv[1:] or sys.argv[2:] not in ([], ["--design"]):
        sys.exit(__doc__)
    main(Path(sys.argv[1]), design="--design" in sys.argv)
