"""What the report on the features says in words: what may be claimed, and how it was measured."""

import math
from collections.abc import Collection, Iterator, Sequence

import pandas as pd
import scipy

from bci_stream.config import Config
from bci_stream.families import EXPONENT_SETS
from bci_stream.features.filters import band_name
from bci_stream.inspection.comparison import POWER_FAMILIES, Comparison, power_bands
from bci_stream.inspection.scaling import LARGEST_MISFIT, N_SURROGATES, TESTED_SECONDS, Scaling
from bci_stream.inspection.statistics import LEVEL, N_PERMUTATIONS, Group
from bci_stream.signals.channels import name_list
from bci_stream.text import counted
from bci_stream.version import __version__

_WAVELET_FAMILIES = ("holder/", "legendre/", "cumulants/", "scaling/")
_MANY_FEATURES = 200
_REFERENCES = {
    "none": "Channels were used as recorded.",
    "average": "Channels were referred to their common average.",
    "bipolar": "Channels were bipolar pairs.",
    "laplacian": "Each channel was referred to the mean of its neighbours.",
}


def p_in_words(p_value: float) -> str:
    return "p < 0.001" if p_value < 0.001 else f"p = {p_value:.2g}"


def with_verdicts(table: pd.DataFrame) -> pd.DataFrame:
    """Add whether each channel may be called multifractal, at a false discovery rate of LEVEL."""
    tested = table["p_surrogate"][table["is_valid"]].dropna()
    is_lower = pd.Series(scipy.stats.false_discovery_control(tested) < LEVEL, tested.index)
    return table.assign(is_multifractal=is_lower.reindex(table.index, fill_value=False) & (table["c2_high"] < 0))


def scaling_claims(table: pd.DataFrame) -> Iterator[str]:
    """`table` has the verdicts."""
    measured = table.dropna(subset="c1")
    if measured.empty:
        yield "No channel has a sound stretch that is long enough to show whether it scales."
        return
    bands = " or ".join(
        sorted({f"{low:.3g} to {high:.3g} Hz" for low, high in table[["low_hz", "high_hz"]].to_numpy()})
    )
    n_files = table["file"].nunique()
    among = f"Of {counted(len(measured), 'channel')}" + (f" in {n_files} files" if n_files > 1 else "")
    valid = measured[measured["is_valid"]]
    if valid.empty:
        yield f"{among}, none scales from {bands}. So c1 and c2 only describe the spectrum, and are no exponents."
        return
    low, middle, high = valid["c1"].quantile([0, 0.5, 1])
    span = f"{middle:.2f}" if len(valid) == 1 else f"between {low:.2f} and {high:.2f}, with a median of {middle:.2f}"
    verb = "scales" if len(valid) == 1 else "scale"
    yield f"{among}, {len(valid)} {verb} from {bands}. There c1 is an exponent: {span}."
    if len(valid) < len(measured):
        yield "In the others the diagram is no line, as a rhythm makes it, and c1 only summarises the spectrum."
    if (found := valid[valid["is_multifractal"]]).empty:
        yield "None may be called multifractal, since c2 is no lower than in phase-randomised copies."
    else:
        where = f" ({name_list(found['channel'].tolist(), 8)})" if n_files == 1 else ""
        yield (
            f"{len(found)} of those that scale{where} may be called multifractal: c2, with a median of "
            f"{found['c2'].median():.3f}, is below 0 and lower than in phase-randomised copies. Bursts of muscle and "
            "blinks do that too, so look at the signal first."
        )


def is_beyond_spectrum(effects: pd.DataFrame) -> pd.Series:
    """Return which effects pass all three tests, and keep their sign when band power is regressed out."""
    passes = (effects[["p_corrected", "p_beyond_power", "p_beyond_copies"]] < LEVEL).all(axis=1)
    excess = effects["effect_size"] - effects["effect_size_in_copies"]
    return (
        passes
        & (effects["effect_size"] * effects["effect_size_beyond_power"] > 0)
        & (effects["effect_size"] * excess > 0)
    )


def strongest_first(effects: pd.DataFrame) -> pd.DataFrame:
    ranked = effects.assign(weakness=-effects["effect_size"].abs())
    return ranked.sort_values(["p_corrected", "weakness"], kind="stable").drop(columns="weakness")


def _effect_in_words(effect: pd.Series) -> str:
    return (
        f"{effect['feature']}, where {effect['contrast']} is {effect['difference']:+.3g} "
        f"(effect size {effect['effect_size']:+.2f}, corrected {p_in_words(effect['p_corrected'])})"
    )


def class_claims(comparison: Comparison, scaling_channels: Collection[str]) -> Iterator[str]:
    effects = strongest_first(comparison.effects)
    over = f"Over {counted(comparison.n_observations, comparison.unit_name)}"
    n_features = counted(effects["feature"].nunique(), "feature")
    found = effects[effects["p_corrected"] < LEVEL]
    if not comparison.design.can_succeed:
        enough = (
            "six subjects" if isinstance(comparison.design, Group) else f"four {comparison.unit_name}s of each class"
        )
        yield (
            f"{over}, no test can reach p < {LEVEL:g}, whatever the effect: that takes at least {enough}. "
            "The differences below describe these recordings, and no more may be claimed."
        )
    elif found.empty:
        yield f"{over}, none of {n_features} differs between the classes by more than chance gives among so many."
        if effects["feature"].nunique() > _MANY_FEATURES:
            yield "A test has more power with fewer, chosen beforehand with --features and --keep."
    else:
        yield (
            f"{over}, the classes differ in {found['feature'].nunique()} of {n_features}. "
            f"The difference is clearest in {_effect_in_words(found.iloc[0])}."
        )
        yield from _beyond_power_claims(found, scaling_channels)
    if isinstance(comparison.design, Group):
        own = comparison.effects_by_subject
        names = own["subject"][own["p_corrected"] < LEVEL].unique().tolist()
        listed = f": {name_list(names)}" if names else ""
        yield f"Taken one by one, the classes differ in {len(names) or 'none'} of the subjects{listed}."
    if comparison.unit_name == "spell":
        yield "Each unbroken spell of a class counts once. A slow drift that goes with the classes would look the same."


def _beyond_power_claims(found: pd.DataFrame, scaling_channels: Collection[str]) -> Iterator[str]:
    others = found[~found["feature"].str.startswith(POWER_FAMILIES)]
    if others.empty:
        yield "All of these are band power."
        return
    controls = others[["effect_size_beyond_power", "effect_size_in_copies"]]
    remaining, copied = controls.div(others["effect_size"], axis=0).median().clip(0, 1)
    if math.isfinite(remaining + copied):
        yield (
            ("The difference is mostly one of band power. " if remaining < 0.5 else "")
            + f"Typically {remaining:.0%} of an effect remains once band power is regressed out, and phase-randomised "
            + f"copies show {copied:.0%} of it."
        )
    beyond = others[is_beyond_spectrum(others)]
    if beyond.empty:
        yield "No effect is shown to be more than band power, so report a difference in the power spectrum."
    else:
        yield (
            f"In {counted(beyond['feature'].nunique(), 'feature')}, a part both remains and exceeds what the copies "
            f"show: {name_list(beyond['feature'].unique().tolist(), 4)}. There the classes differ in more than their "
            "mean power, if only in how a rhythm waxes and wanes."
        )
    channels = [name for name in scaling_channels if f"scaling/{name}/c2" in set(beyond["feature"])]
    if channels:
        yield f"That includes c2 at {name_list(channels)}, where the signal scales: a difference in multifractality."
    elif others["feature"].str.startswith(_WAVELET_FAMILIES).any():
        yield "Do not report a difference in multifractality. That needs such a part in c2, on a channel that scales."


def methods(config: Config, sfreq: float, scalings: Sequence[Scaling], comparison: Comparison | None) -> Iterator[str]:
    """Yield the sentences of a methods paragraph. The config's conditioning is spelled out."""
    conditioning = config.conditioning
    yield f"The signals were analysed with bci-stream {__version__}."
    yield _REFERENCES[conditioning.reference]
    filters = [
        *([f"a first-order high pass at {conditioning.dc_cutoff:g} Hz"] if conditioning.dc_cutoff else ()),
        *(f"a notch at {mains:g} Hz" for mains in conditioning.notch if mains + 2 < sfreq / 2),
        *([f"a Butterworth band pass of {band_name(conditioning.bandpass)} Hz"] if conditioning.bandpass else ()),
    ]
    yield f"They passed causal filters: {', '.join(filters)}." if filters else "They were not filtered."
    yield "Flat stretches, artefacts and spans marked as bad were left out for each channel."
    if scalings:
        estimators = "; ".join(dict.fromkeys(f"{one.levels} at {one.levels.sfreq:g} Hz" for one in scalings))
        yield (
            f"The log-cumulants c1 and c2 were fitted by weighted least squares to undecimated {estimators}, with "
            f"{counted(config.wavelet.intervals, 'interval')} in a leader. Their 95 % intervals came from batch means, "
            "and that of c1 was widened by the estimator's bias on simulated processes of the same exponent. A channel "
            f"was taken to scale if its levels missed their line by less than {LARGEST_MISFIT:g} (root mean square, in "
            f"log2 units). On up to {TESTED_SECONDS} s of each file, c2 was set against {N_SURROGATES} "
            f"phase-randomised surrogates by a one-sided t-test, at a false discovery rate of {LEVEL:g}."
        )
    if comparison:
        yield from _comparison_methods(config, sfreq, comparison)


def _comparison_methods(config: Config, sfreq: float, comparison: Comparison) -> Iterator[str]:
    yield (
        f"The features ({', '.join(config.features)}) were computed at {sfreq:g} Hz from windows of "
        f"{config.window:g} s, every {config.hop:g} s, and averaged over those that lay wholly inside each trial."
    )
    for bands in config.measured_bands.values():
        yield f"Their bands were {', '.join(map(band_name, bands))} Hz."
    if EXPONENT_SETS.intersection(config.features) - {"scaling"} and config.holder.width != "auto":
        yield f"The Hölder density was smoothed by a {config.holder.kernel} kernel of width {config.holder.width:g}."
    if isinstance(comparison.design, Group):
        test = "a t-test of their differences, with up to {} sign flips. Effect sizes are Cohen's dz"
    else:
        test = "a rank test, with {} permutations of the labels within files. Effect sizes are Cohen's d"
    yield (
        f"The classes ({', '.join(comparison.classes)}) were compared over "
        f"{counted(comparison.n_observations, comparison.unit_name)} by {test.format(N_PERMUTATIONS)}."
    )
    if len(comparison.beyond_power.dropna(axis=1, how="all").columns):
        yield (
            "The test was repeated on each feature's residuals from a regression on its channel's log power in "
            f"{', '.join(map(band_name, power_bands(sfreq)))} Hz, and on its excess over a phase-randomised copy of "
            "each trial."
        )
    yield "P-values were corrected over all features, channels, contrasts and tests by the maximum statistic."
