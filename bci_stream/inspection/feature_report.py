"""The part of the report of `inspect` that is about a config's features."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from markupsafe import Markup

from bci_stream.config import Config
from bci_stream.decoding.table import MIN_TRIALS
from bci_stream.errors import BciStreamError
from bci_stream.features.layout import split_name
from bci_stream.features.viewing import H_AXIS
from bci_stream.inspection import claims
from bci_stream.inspection.comparison import Comparison, Observations, compared_config, observe
from bci_stream.inspection.effects import motor_channels
from bci_stream.inspection.feature_figures import cumulants_figure, diagram_figure, effects_figure, spectra_figure
from bci_stream.inspection.heads import Head
from bci_stream.inspection.scaling import Scaling, measure_scaling
from bci_stream.inspection.soundness import sound_part
from bci_stream.inspection.statistics import LEVEL
from bci_stream.inspection.tables import comparable, new_pipeline
from bci_stream.recordings.recording import Recording
from bci_stream.reports import Exhibits
from bci_stream.signals.cues import UNKNOWN, are_imagery
from bci_stream.signals.trials import Trial
from bci_stream.training.runs import TrainingRun
from bci_stream.training.selection import LabelledTrial, distinct_trials

_CHANNELS_IN_A_FIGURE = 64
_MEASURES_IN_A_FIGURE = 5
_MOST_MEASURES = 10
_MOST_LISTED = 12  # So many effects stand in the page's table. The CSV files have all.
_MOST_ROWS = 2500  # The same for channels.
_ALWAYS_SHOWN = ("scaling/c1", "scaling/c2")


@dataclass
class FeatureSection:
    """Holds what the page shows. A part that these recordings cannot give stays empty."""

    sentences: list[str] = field(default_factory=list)
    diagrams: list[Markup] = field(default_factory=list)
    cumulants: list[Markup] = field(default_factory=list)
    channels: list[dict[str, object]] = field(default_factory=list)
    spectra: Markup | None = None
    maps: dict[str, list[Markup]] = field(default_factory=dict)
    """By contrast."""
    effects: list[dict[str, object]] = field(default_factory=list)
    methods: str = ""


def feature_section(
    recordings: Sequence[Recording], subjects: Sequence[str], config: Config, exhibits: Exhibits, n_threads: int
) -> FeatureSection:
    has_cues = any(cue.label != UNKNOWN for recording in recordings for cue in recording.cues)
    are_states = not (has_cues and config.evidence.paradigm.is_time_locked)
    recordings, sfreq = comparable(recordings, config, MIN_TRIALS)
    config = compared_config(config)
    resolved = new_pipeline(recordings[0], config, sfreq).extractor.config
    runs = [TrainingRun.of(recording, recording.sfreq, config) for recording in recordings]
    trials = _independent_trials(runs, subjects)
    has_classes = len({trial.label for own in trials for trial in own}) > 1

    def measure(number: int) -> tuple[Scaling | str, Observations | None]:
        sound = sound_part(runs[number], config)
        is_compared = has_classes and trials[number]
        observed = observe(sound, trials[number], subjects[number], config, sfreq, are_states) if is_compared else None
        try:
            return measure_scaling(sound, config), observed
        except BciStreamError as error:
            return f"The scaling of {sound.name} cannot be measured. {error}", observed

    measured = Parallel(n_threads, require="sharedmem")(map(delayed(measure), range(len(runs))))
    section = FeatureSection([found for found, _ in measured if isinstance(found, str)][:3])
    if scalings := [found for found, _ in measured if isinstance(found, Scaling)]:
        _show_scaling(section, scalings, exhibits)
    comparison = Comparison.of([observed for _, observed in measured if observed]) if has_classes else None
    if comparison:
        section.sentences += claims.class_claims(comparison, _scaling_channels(scalings))
        _show_comparison(section, comparison, exhibits)
    elif has_classes:
        section.sentences.append(
            f"The classes cannot be compared, since too few trials hold a sound window of {config.window:g} s."
        )
    section.methods = " ".join(claims.methods(resolved, sfreq, scalings, comparison))
    return section


def _independent_trials(runs: Sequence[TrainingRun], subjects: Sequence[str]) -> list[list[Trial]]:
    """Return each run's labelled trials, without those that repeat or overlap another of the same subject."""
    found: list[list[Trial]] = [[] for _ in runs]
    for subject in dict.fromkeys(subjects):
        numbers = [number for number, name in enumerate(subjects) if name == subject]
        entries = [
            LabelledTrial(place, trial, False, span)
            for place, number in enumerate(numbers)
            for trial, span in runs[number].trials
            if trial.usable and trial.stop > trial.start
        ]
        if entries and len({len(runs[number].recording.ch_names) for number in numbers}) == 1:
            entries, places = distinct_trials(entries, [runs[number] for number in numbers])
            entries = [entries[index] for index in np.sort(places.apart(np.arange(len(entries))))]
        for entry in entries:
            found[numbers[entry.recording]].append(entry.trial)
    return found


def _show_scaling(section: FeatureSection, scalings: Sequence[Scaling], exhibits: Exhibits) -> None:
    table = claims.with_verdicts(pd.concat([one.table for one in scalings], ignore_index=True))
    exhibits.table("scaling", table)
    exhibits.table("diagrams", *map(_diagram_table, scalings))
    section.sentences += claims.scaling_claims(table)
    section.channels = table.head(_MOST_ROWS).to_dict("records")
    names = table["channel"].unique().tolist()
    for page, first in enumerate(range(0, len(names), _CHANNELS_IN_A_FIGURE), 1):
        shown = names[first : first + _CHANNELS_IN_A_FIGURE]
        ending = f"-{page}" if page > 1 else ""
        section.diagrams.append(
            exhibits.figure(f"diagrams{ending}", diagram_figure(scalings, shown), "Log-scale diagrams")
        )
        section.cumulants.append(
            exhibits.figure(f"scaling{ending}", cumulants_figure(table, shown), "c1 and c2 by channel")
        )


def _scaling_channels(scalings: Sequence[Scaling]) -> list[str]:
    """Return the channels that scale in most of their files."""
    if not scalings:
        return []
    shares = pd.concat(one.table for one in scalings).groupby("channel", sort=False)["is_valid"].mean()
    return list(shares.index[shares > 0.5])


def _diagram_table(scaling: Scaling) -> pd.DataFrame:
    levels = np.array(scaling.levels.fitted)
    columns = {
        "file": scaling.table["file"].iloc[0],
        "channel": np.repeat(scaling.table["channel"].to_numpy(), len(levels)),
        "level": (each := np.tile(levels, len(scaling.table))),
        "low_hz": scaling.levels.sfreq / 2 ** (each + 1),
        "high_hz": scaling.levels.sfreq / 2**each,
        "mean_log2_leader": scaling.heights.T.ravel(),
        "margin": scaling.margins.T.ravel(),
        "line": scaling.lines.T.ravel(),
    }
    return pd.DataFrame(columns)


def _show_comparison(section: FeatureSection, comparison: Comparison, exhibits: Exhibits) -> None:
    effects = claims.strongest_first(comparison.effects)
    if comparison.unit_name == "subject":
        exhibits.table("group", comparison.effects)
    if comparison.subjects:
        exhibits.table("effects", comparison.effects_by_subject)
    is_beyond = claims.is_beyond_spectrum(effects)
    listed = effects.assign(is_beyond=is_beyond)[
        (np.arange(len(effects)) < _MOST_LISTED) | (is_beyond & (is_beyond.cumsum() <= 3))
    ]
    section.effects = listed.to_dict("records")
    head = Head(list(dict.fromkeys(split_name(name)[1] for name in comparison.own.columns)))
    for contrast in filter(set(effects["contrast"]).__contains__, comparison.contrasts):
        own = effects[effects["contrast"] == contrast]
        measures = _shown_measures(own)
        step = _MEASURES_IN_A_FIGURE if len(head.ch_names) > 2 else _MOST_MEASURES
        section.maps[contrast] = [
            exhibits.figure(
                f"effects {contrast} {first // step + 1}",
                effects_figure(own, measures[first : first + step], head),
                "Effect sizes",
            )
            for first in range(0, len(measures), step)
        ]
    if comparison.spectra.notna().any(axis=None):
        strongest = list(dict.fromkeys(split_name(name)[1] for name in effects["feature"]))[:3]
        motor = [head.ch_names[index] for index in motor_channels(head.ch_names)]
        shown = motor if motor and are_imagery(comparison.classes) else strongest
        columns = comparison.spectra.columns
        by_channel = [comparison.spectra.loc[:, [split_name(name)[1] == one for name in columns]] for one in shown]
        spectra = np.stack([table.to_numpy(float).reshape(-1, 2, len(H_AXIS)) for table in by_channel], axis=2)
        figure = spectra_figure(spectra, comparison.design, comparison.classes, shown)
        section.spectra = exhibits.figure("multifractal spectra", figure, "Hölder densities and Legendre spectra")


def _shown_measures(effects: pd.DataFrame) -> list[str]:
    """Return c1 and c2, the strongest measure of each family, and then others that differ. `effects` are ranked."""
    measures = effects["feature"].map(lambda name: split_name(name)[0])
    best = measures.groupby(measures.str.partition("/")[0], sort=False).first()
    beyond = measures[claims.is_beyond_spectrum(effects)][:1]
    wanted = [
        *filter(set(measures).__contains__, _ALWAYS_SHOWN),
        *best,
        *beyond,
        *measures[effects["p_corrected"] < LEVEL],
    ]
    return list(dict.fromkeys(wanted))[:_MOST_MEASURES]
