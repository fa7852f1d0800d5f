"""Comparing classes in a config's features, and asking whether the power spectrum alone would give the same."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from bci_stream.arrays import FloatArray, IntArray
from bci_stream.config import Config
from bci_stream.errors import BciStreamError
from bci_stream.features.layout import split_name
from bci_stream.features.viewing import viewing_config
from bci_stream.inspection.statistics import Group, Sample, contrast_titles, known_mean
from bci_stream.inspection.surrogates import randomised_within
from bci_stream.inspection.tables import span_means, spans_of
from bci_stream.recordings.recording import Recording
from bci_stream.signals.cues import class_order
from bci_stream.signals.trials import Trial

POWER_BANDS = ((1.0, 4.0), (4.0, 8.0), (8.0, 13.0), (13.0, 20.0), (20.0, 30.0), (30.0, 45.0))
"""The bands whose power is regressed out."""
POWER_FAMILIES = ("bandpower/", "relative/")
_LEAST_FREEDOM = 4  # A regression must leave so many degrees of freedom.
_ABUTTING = 0.5  # Trials with fewer seconds between them are one stretch.
_SPECTRUM_HOP = 0.25  # In seconds.


class Observations(NamedTuple):
    """Holds tables with a row for each trial."""

    facts: pd.DataFrame
    """Its `subject`, `file` and `label`, and the `stretch` of one class that it is part of in its file."""
    own: pd.DataFrame
    """The config's features."""
    copies: pd.DataFrame
    """The same in a phase-randomised copy of the trial."""
    power: pd.DataFrame
    spectra: pd.DataFrame
    """Both multifractal spectra, as the dashboard has them. There is no column if they cannot be had."""


def compared_config(config: Config) -> Config:
    """Covariances belong to pairs of channels, and so have no place on a map of the head."""
    return config.updated(features=[name for name in config.features if name != "covariance"] or ["bandpower"])


def power_bands(sfreq: float) -> list[tuple[float, float]]:
    return [band for band in POWER_BANDS if band[1] < sfreq / 2]


def observe(
    sound: Recording, trials: Sequence[Trial], subject: str, config: Config, sfreq: float, are_states: bool
) -> Observations:
    """Measure these trials of a recording that has NaN wherever it is not sound."""
    spans = spans_of(trials)
    sound = replace(sound, events=[])

    def means(recording: Recording, settings: Config) -> pd.DataFrame:
        names, values = span_means(recording, settings, sfreq, spans)
        return pd.DataFrame(values, columns=names)

    own = means(sound, config)
    others = [name for name in config.features if not f"{name}/".startswith(POWER_FAMILIES)]
    copies = power = spectra = own[[]]
    if others:
        copies = means(randomised_within(sound, spans), config)
        power = means(
            sound, config.updated(features=["bandpower"], bandpower={"bands": power_bands(sfreq), "window": None})
        )
    with suppress(BciStreamError):  # The rate may be too low for the wavelet's band, as the report then says.
        viewing = viewing_config(config.updated(window=min(config.window, 3.0)))
        spectra = means(sound, viewing.updated(hop=_SPECTRUM_HOP, features=["HS", "LS"]))
    labels = [trial.label for trial in trials]
    facts = {"subject": subject, "file": sound.name, "label": labels, "stretch": _stretches(sound, trials, are_states)}
    return Observations(pd.DataFrame(facts), own, copies, power, spectra)


def _stretches(recording: Recording, trials: Sequence[Trial], are_states: bool) -> IntArray:
    """Number the stretches of one class. The epochs of one spell of a state are no independent observations."""
    starts, stops = np.array(spans_of(trials)).T
    labels = np.array([trial.label for trial in trials])
    is_near = are_states | (starts[1:] - stops[:-1] < _ABUTTING * recording.sfreq)
    is_uncut = np.diff(np.searchsorted(recording.cuts, starts, "right")) == 0
    return np.cumsum([0, *~(is_near & is_uncut & (labels[1:] == labels[:-1]))])


@dataclass(frozen=True)
class Comparison:
    """Holds the independent observations of all subjects, and the design by which their classes are compared."""

    classes: tuple[str, ...]
    units: pd.DataFrame
    """Each observation's `subject` and `label`."""
    own: pd.DataFrame
    beyond_power: pd.DataFrame
    """What is left of each feature when its channel's band power is regressed out."""
    copies: pd.DataFrame
    spectra: pd.DataFrame
    subjects: dict[str, Sample]
    """Each subject who has several classes."""
    design: Sample | Group
    unit_name: str
    """What one observation of `design` is."""

    @classmethod
    def of(cls, parts: Sequence[Observations]) -> "Comparison | None":
        """Return None unless two classes have a sound trial."""
        facts, own, copies, power, spectra = (
            pd.concat(tables, ignore_index=True) for tables in zip(*parts, strict=True)
        )
        facts = facts[own.notna().any(axis=1)]
        classes = class_order(facts["label"])
        if len(classes) < 2:
            return None
        # A Legendre spectrum ends where it falls below 0.
        own = own.loc[facts.index, ~(own.columns.str.match(r"legendre/.*/h=") & (own.mean() < 0))]
        is_between = facts.groupby("subject")["label"].nunique().max() == 1
        blocks = [own] if is_between else [rows for _, rows in own.groupby(facts["subject"])]
        beyond_power = pd.concat([_residuals(rows, power.loc[rows.index]) for rows in blocks])

        has_one_class = facts.groupby("file")["label"].transform("nunique") == 1
        facts = facts.assign(
            stretch=facts["stretch"].mask(has_one_class, 0), stratum=facts["file"].mask(has_one_class, "")
        )
        numbers = facts.groupby(["subject"] if is_between else ["subject", "file", "stretch"], sort=False).ngroup()
        units = facts.groupby(numbers).first()
        tables = (table.loc[facts.index] for table in (own, beyond_power, copies.reindex(columns=own.columns), spectra))
        own, beyond_power, copies, spectra = (table.groupby(numbers).mean() for table in tables)

        def sample(rows: pd.DataFrame) -> Sample:
            labels = np.array(list(map(classes.index, rows["label"])))
            return Sample(rows.index.to_numpy(), labels, pd.factorize(rows["stratum"])[0], len(classes))

        by_subject = units.groupby("subject", sort=False)
        subjects = {str(name): sample(rows) for name, rows in by_subject if rows["label"].nunique() > 1}
        design = Group(list(subjects.values())) if len(subjects) > 1 else next(iter(subjects.values()), sample(units))
        name = "subject" if len(subjects) != 1 else "trial" if len(units) == len(facts) else "spell"
        return cls(classes, units, own, beyond_power, copies, spectra, subjects, design, name)

    @property
    def contrasts(self) -> list[str]:
        return contrast_titles(self.classes)

    @property
    def n_observations(self) -> int:
        return len(self.design.samples if isinstance(self.design, Group) else self.design.rows)

    @cached_property
    def effects(self) -> pd.DataFrame:
        """A row for each feature and contrast, by the design."""
        return self._effects(self.design)

    @cached_property
    def effects_by_subject(self) -> pd.DataFrame:
        """The same within each subject who has several classes."""
        if len(self.subjects) == 1:
            return pd.concat(dict.fromkeys(self.subjects, self.effects), names=["subject"]).reset_index(0)
        tables = {name: self._effects(sample) for name, sample in self.subjects.items()}
        return pd.concat(tables, names=["subject"]).reset_index(0)

    def _effects(self, design: Sample | Group) -> pd.DataFrame:
        """Test each feature, what is left of it without band power, and its excess over the copy, as one family."""
        is_power = self.own.columns.str.startswith(POWER_FAMILIES)
        own = self.own.to_numpy(float)
        beyond_power, copies = (np.where(is_power, np.nan, table) for table in (self.beyond_power, self.copies))
        difference, spread, margin = design.estimate(own)
        remaining = design.estimate(beyond_power).difference
        copied = design.estimate(copies).difference
        p_own, p_remaining, p_excess = np.hsplit(design.p_values(np.hstack([own, beyond_power, own - copies])), 3)
        columns = {
            "feature": self.own.columns.to_numpy(),
            "difference": difference,
            "effect_size": difference / spread,
            "p_corrected": p_own,
            "contrast": np.array(self.contrasts)[:, None],
            "difference_low": difference - margin,
            "difference_high": difference + margin,
            "effect_size_beyond_power": remaining / spread,
            "p_beyond_power": np.where(np.isnan(remaining), np.nan, p_remaining),
            "effect_size_in_copies": copied / spread,
            "p_beyond_copies": np.where(np.isnan(copied), np.nan, p_excess),
        }
        table = pd.DataFrame({name: np.broadcast_to(values, spread.shape).ravel() for name, values in columns.items()})
        return table.dropna(subset="difference")


def _residuals(features: pd.DataFrame, power: pd.DataFrame) -> pd.DataFrame:
    """Regress each feature on the log band power of its own channel, over these trials."""
    found = np.full(features.shape, np.nan)
    values = features.to_numpy(float)
    channels = np.array([split_name(name)[1] for name in features.columns])
    for channel, bands in power.T.groupby(lambda name: split_name(name)[1]):
        regressors = bands.T.to_numpy(float)
        rows = np.flatnonzero(np.isfinite(regressors).all(axis=1))
        if len(rows) > regressors.shape[1] + _LEAST_FREEDOM:
            place = np.ix_(rows, channels == channel)
            found[place] = _unexplained(values[place], regressors[rows])
    return pd.DataFrame(found, features.index, features.columns)


def _unexplained(values: FloatArray, regressors: FloatArray) -> FloatArray:
    centred = values - known_mean(values)
    basis = regressors - regressors.mean(axis=0)
    return np.asarray(centred - basis @ np.linalg.lstsq(basis, np.nan_to_num(centred))[0])
