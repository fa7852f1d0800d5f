"""Settings: frozen, validated, in seconds and hertz, and loaded from presets or TOML files."""

import difflib
import math
import re
import tomllib
from collections.abc import Mapping
from importlib import resources
from pathlib import Path
from typing import Annotated, Any, Literal, Self, get_args

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    JsonValue,
    PlainSerializer,
    ValidationError,
    ValidationInfo,
    field_validator,
    model_validator,
)

from bci_stream.errors import BciStreamError
from bci_stream.families import JOINT, checked_feature_set
from bci_stream.limits import MAX_CHANNELS, MAX_CONFIG_BYTES, MAX_LEVELS, MAX_SFREQ, MAX_WINDOW_SECONDS
from bci_stream.paradigms import LastingStates, Paradigm
from bci_stream.text import decode_text

NO_BASE = "none"
_LONGEST_LIST, _LONGEST_NAME, _MOST_PARAMETER_CHARACTERS = 64, 256, 65_536
_LONGEST_ADAPTATION = 1e9
_MOST_PROBLEMS = 8
# Reading a key takes memory with the square of its parts. None of ours has more than a few.
_DEEP_KEY = re.compile(r"""(?:\.[ \t]*(?:[\w-]+|"(?:[^"\\\n]|\\.)*"|'[^'\n]*')[ \t]*){16}""")
PLAIN_LEADERS: dict[str, Any] = {"p": math.inf, "integration": 0.0, "intervals": 1}
"""The keys of `[wavelet]` that give the estimator of Brodu (2008)."""


def _rising(pair: tuple[Any, Any]) -> tuple[Any, Any]:
    if not pair[0] < pair[1]:
        raise ValueError("the first value must be below the second")
    return pair


def _above_zero(band: Any) -> Any:
    if isinstance(band, list | tuple) and len(band) and band[0] == 0:
        raise ValueError("a band from 0 Hz would measure the amplifier's offset, so begin it higher, such as at 0.5")
    return band


def _distinct(values: tuple[Any, ...]) -> tuple[Any, ...]:
    if not values or len(set(values)) < len(values):
        raise ValueError("the list must hold at least one entry, and none twice")
    return values


def _order_in_range(p: float) -> float:
    # The engine holds magnitudes to the power p as float32.
    if not (0.25 <= p <= 4 or p == math.inf):
        raise ValueError("use a number from 0.25 to 4, or inf")
    return p


def _order_as_json(p: float) -> float | str:
    """JSON has no number for infinity."""
    return "inf" if p == math.inf else p


def _infinity_is_none(budget: Any) -> Any:
    """TOML has no way to unset a key."""
    return None if budget == math.inf else budget


def _small(parameters: Any) -> Any:
    if len(repr(parameters)) > _MOST_PARAMETER_CHARACTERS:
        raise ValueError(f"these tables may hold at most {_MOST_PARAMETER_CHARACTERS:,} characters")
    return parameters


def _with_implied(name: str, table: Any) -> Any:
    """A table of settings, with the keys that follow from those it names. They replace a base's."""
    if not isinstance(table, Mapping):
        return table
    if name == "wavelet" and "levels" in table:
        return {"band": None, **table}
    if name == "evidence" and {"threshold", "dwell"} & table.keys():
        return {"confirm": True, **table}
    return table


Seconds = Annotated[float, Field(gt=0, le=MAX_WINDOW_SECONDS)]
MAX_BUDGET = 60.0
Budget = Annotated[float, Field(gt=0, le=MAX_BUDGET)]
Hertz = Annotated[float, Field(gt=0, le=MAX_SFREQ)]
Name = Annotated[str, Field(max_length=_LONGEST_NAME)]
Band = Annotated[tuple[Hertz, Hertz], BeforeValidator(_above_zero), AfterValidator(_rising)]
Bands = Annotated[tuple[Band, ...], Field(max_length=_LONGEST_LIST), AfterValidator(_distinct)]
Level = Annotated[int, Field(ge=1, le=MAX_LEVELS)]
Exponent = Annotated[float, Field(ge=-1.5, le=4)]
Order = Annotated[
    float, Field(allow_inf_nan=True), AfterValidator(_order_in_range), PlainSerializer(_order_as_json, when_used="json")
]
FeatureSet = Annotated[Name, AfterValidator(checked_feature_set)]
Names = Annotated[tuple[str, ...], AfterValidator(_distinct)]
FewNames = Annotated[tuple[Name, ...], Field(max_length=_LONGEST_LIST)]
DistinctNames = Annotated[FewNames, AfterValidator(_distinct)]
NoneTwice = Annotated[FewNames, AfterValidator(lambda names: names and _distinct(names))]
FusionRule = Literal["sum", "product", "median", "majority", "weighted-majority", "max-decision", "max-confidence"]


class Settings(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    @field_validator("*", mode="before")
    @classmethod
    def _true_is_no_number(cls, value: Any, info: ValidationInfo) -> Any:
        if isinstance(value, bool) and cls.model_fields[str(info.field_name)].annotation is not bool:
            raise ValueError("this key takes no true or false, but a number, a name or a list")
        return value


class Conditioning(Settings):
    channels: Annotated[tuple[Name, ...], Field(max_length=MAX_CHANNELS)] | Literal["sensorimotor"] = ()
    dc_cutoff: Annotated[float, Field(ge=0, le=MAX_SFREQ)] = 0.0
    notch: Annotated[tuple[Hertz, ...], Field(max_length=_LONGEST_LIST)] = ()
    bandpass: Band | None = None
    reference: Literal["none", "average", "bipolar", "laplacian", "auto"] = "none"
    pairs: Annotated[tuple[tuple[Name, Name], ...], Field(max_length=MAX_CHANNELS)] = ()
    neighbours: Annotated[dict[Name, DistinctNames], Field(max_length=MAX_CHANNELS)] = {}

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if (self.reference == "bipolar") != bool(self.pairs):
            raise ValueError('reference = "bipolar" and pairs = [["C3", "Cz"], ...] go together')
        if self.pairs and self.channels not in ((), "sensorimotor"):
            raise ValueError("the pairs choose the channels of a bipolar reference, so leave channels out")
        if self.neighbours and self.reference != "laplacian":
            raise ValueError('neighbours need reference = "laplacian"')
        return self


class Wavelet(Settings):
    name: Name = "db3"
    levels: Annotated[tuple[Level, Level], AfterValidator(_rising)] = (1, 5)
    band: Band | None = (2.0, 32.0)
    intervals: Literal[1, 3] = 3
    p: Order = 2.0
    integration: Annotated[float, Field(ge=0, le=3)] = 1.0

    @model_validator(mode="before")
    @classmethod
    def _completed(cls, table: Any) -> Any:
        return _with_implied("wavelet", table)

    @property
    def is_plain(self) -> bool:
        """Whether this is the estimator of Brodu (2008) as it stands: the largest coefficient, with no correction."""
        return self.p == math.inf and self.integration == 0


class Holder(Settings):
    kernel: Literal["gaussian", "epanechnikov"] = "gaussian"
    width: Annotated[float, Field(ge=0.05, le=1.5)] | Literal["auto"] = 0.3
    smoothing: Annotated[float, Field(ge=0, le=MAX_WINDOW_SECONDS)] = 0.0


class Spectrum(Settings):
    """Where the S vectors sample both spectra."""

    range: Annotated[tuple[Exponent, Exponent], AfterValidator(_rising)] = (-1.0, 2.0)
    points: Annotated[int, Field(ge=2, le=256)] = 20


class FilterBank(Settings):
    bands: Bands = ((8.0, 12.0), (16.0, 24.0))
    order: Annotated[int, Field(ge=1, le=8)] = 2
    window: Seconds | None = None


class Covariance(FilterBank):
    bands: Bands = ((8.0, 30.0),)
    components: Annotated[int, Field(ge=1, le=64)] = 2


class Dimension(Settings):
    window: Seconds | None = None


class Epochs(Settings):
    """What a pipeline gets of the signal."""

    band: Band | None = None
    start: Annotated[float, Field(ge=0, le=MAX_WINDOW_SECONDS)] = 0.5
    step: Seconds = 0.5


class Training(Settings):
    frames_per_trial: Annotated[int, Field(ge=1, le=256)] = 16
    spatial_filters: Annotated[int, Field(ge=0, le=64)] = 0
    folds: Annotated[int, Field(ge=2, le=100)] = 5
    seed: Annotated[int, Field(ge=0, lt=2**32)] = 0
    drop_spoilt: bool = False
    adaptive: bool = False
    joint: bool = False


class Evidence(Settings):
    accumulate: bool = True
    leak: Seconds = 1.0
    threshold: Annotated[float, Field(gt=0, lt=1)] = 0.8
    dwell: Annotated[float, Field(ge=0, le=MAX_WINDOW_SECONDS)] = 0.5
    confirm: bool = False
    adaptation: Annotated[float, Field(ge=0, le=_LONGEST_ADAPTATION)] = 0.0
    follows_pauses: bool = False
    false_per_minute: Annotated[Budget | None, BeforeValidator(_infinity_is_none)] = None
    switch: Name | None = None
    rule: Name | None = None
    weighing: Literal["trials", "validation", "correlation"] = "trials"
    caution: Annotated[float, Field(ge=0, le=5)] = 0.0
    states: bool = False

    @property
    def paradigm(self) -> Paradigm:
        return LastingStates() if self.states else Paradigm()

    @model_validator(mode="before")
    @classmethod
    def _completed(cls, table: Any) -> Any:
        return _with_implied("evidence", table)


class Protocol(Settings):
    classes: Annotated[
        tuple[Annotated[str, Field(pattern=r"^\w([\w -]{0,28}\w)?$")], ...],
        Field(min_length=2, max_length=_LONGEST_LIST),
        AfterValidator(_distinct),
    ] = ("left", "right")
    trials_per_class: Annotated[int, Field(ge=1, le=1000)] = 20
    baseline: Seconds = 20.0
    beep_at: Annotated[float, Field(ge=0, le=MAX_WINDOW_SECONDS)] = 2.0
    cue_at: Seconds = 3.0
    arrow: Seconds = 1.25
    imagery: Seconds = 5.0
    rest: tuple[Seconds, Seconds] = (1.5, 3.5)
    feedback: Literal["real", "none", "sham"] = "real"

    @model_validator(mode="after")
    def _in_order(self) -> Self:
        if not (self.beep_at <= self.cue_at and self.arrow <= self.imagery and self.rest[0] <= self.rest[1]):
            raise ValueError("beep_at may not exceed cue_at, nor arrow imagery, nor the first rest the second")
        if {"fists", "tongue"} <= set(self.classes):
            raise ValueError("fists and tongue are both cued by the arrow that points up, so keep one of them")
        if len(set(self.classes) - {"rest"}) > 4:
            raise ValueError("the subject's view has four directions, so there can be four classes beside rest")
        return self


class Bench(Settings):
    """What the grid tries beside the config's own choices."""

    classifiers: FewNames = ()
    fusion: Annotated[tuple[FusionRule, ...], Field(max_length=_LONGEST_LIST)] = get_args(FusionRule)


class Config(Settings):
    """Everything that decides features and decisions: frozen, validated, and in seconds and hertz.

    Get one from `load_config`. Its attributes are the keys that the manual's page on configuration lists, and a table
    such as `[evidence]` is an attribute with attributes of its own: `config.evidence.leak`.
    """

    window: Seconds = 3.0
    hop: Seconds = 0.0625
    trial_length: Seconds = 5.0
    fill: Annotated[float, Field(ge=0, le=1)] = 0.0
    rescale: bool = False
    features: Annotated[tuple[FeatureSet, ...], Field(max_length=_LONGEST_LIST), AfterValidator(_distinct)] = (
        "HM",
        "bandpower",
    )
    classifiers: NoneTwice = ("slda",)
    pipelines: Annotated[NoneTwice, Field(validate_default=True)] = ()
    members: FewNames = ()
    fusion: FusionRule = "sum"
    parameters: Annotated[dict[Name, dict[Name, JsonValue]], BeforeValidator(_small)] = {}
    conditioning: Conditioning = Conditioning()
    wavelet: Wavelet = Wavelet()
    holder: Holder = Holder()
    spectrum: Spectrum = Spectrum()
    bandpower: FilterBank = FilterBank()
    covariance: Covariance = Covariance()
    dimension: Dimension = Dimension()
    epochs: Epochs = Epochs()
    training: Training = Training()
    evidence: Evidence = Evidence()
    protocol: Protocol = Protocol()
    bench: Bench = Bench()

    @field_validator("pipelines")
    @classmethod
    def _has_a_member(cls, pipelines: tuple[str, ...], info: ValidationInfo) -> tuple[str, ...]:
        if not pipelines and info.data.get("classifiers") == ():
            raise ValueError("classifiers must hold at least one entry, unless there are pipelines")
        return pipelines

    @property
    def epoch_band(self) -> tuple[float, float]:
        """The band of the signal that pipelines get."""
        return self.epochs.band or self.conditioning.bandpass or (8.0, 30.0)

    @property
    def joined_sets(self) -> tuple[str, ...]:
        """The `features` that `training.joint` puts side by side. Covariances need a projection of their own."""
        sets = tuple(name for name in self.features if name != "covariance")
        return sets if self.training.joint and len(sets) > 1 else ()

    @property
    def feature_sets(self) -> tuple[str, ...]:
        """What the classifiers are fitted to: each of `features`, and with `training.joint` also "joint"."""
        return (*self.features, JOINT) if self.joined_sets else self.features

    @property
    def measured_bands(self) -> dict[str, tuple[tuple[float, float], ...]]:
        """The bands that its feature sets measure, by the name of their table."""
        tables = {"bandpower": "bandpower", "relative": "bandpower", "covariance": "covariance"}
        return {tables[name]: getattr(self, tables[name]).bands for name in self.features if name in tables}

    def updated(self, **overrides: Any) -> "Config":
        """Make a copy with some keys changed.

        Args:
            **overrides: The new values, such as `window=2.0`. A table is a dict, and changes only the keys that it
                names.

        Returns:
            The new config.

        Raises:
            BciStreamError: If a key is unknown, or a value is not allowed.
        """
        return parse_config(_merged(self.model_dump(), overrides), "the config")


def preset_names() -> list[str]:
    files = resources.files("bci_stream.presets").iterdir()
    return sorted(file.name.removesuffix(".toml") for file in files if file.name.endswith(".toml"))


def preset_of(config: Config) -> str:
    """The preset whose decoder this is, whatever the task and the montage; "custom" if it is that of none."""
    of_the_day: dict[str, Any] = {
        "protocol": True,
        "bench": True,
        "conditioning": {"channels", "reference", "neighbours"},
        "evidence": {"switch"},
    }
    own = config.model_dump(exclude=of_the_day)
    return next((name for name in preset_names() if load_config(name).model_dump(exclude=of_the_day) == own), "custom")


def load_config(source: Config | str | Path = "default", **overrides: Any) -> Config:
    """Load a preset or a TOML file. A file starts from "default", or from the preset that its key `base` names.

    Args:
        source: A preset's name, such as "default" or "states"; a file's path; or a `Config`.
        **overrides: Keys to change, such as `window=2.0` or `evidence={"leak": 2}`.

    Returns:
        The validated config.

    Raises:
        BciStreamError: If there is no such preset or file, a key is unknown, or a value is not allowed.
    """
    if isinstance(source, Config):
        return source.updated(**overrides) if overrides else source
    return parse_config(_merged(_read_table(source), overrides), f"config {source}")


def parse_config(table: Mapping[str, Any], origin: str) -> Config:
    try:
        return Config.model_validate(table)
    except ValidationError as error:
        problems: dict[Any, str] = {}
        for problem in error.errors():
            if len(problems) == _MOST_PROBLEMS:
                break
            # A bad entry also makes its list too short, and fails each arm of a union: say it once.
            section = isinstance(table.get(str(problem["loc"][0])), Mapping) if problem["loc"] else False
            key = problem["loc"][: 2 if section else 1]
            problems[key] = problems.get(key) or _describe(key, problem)
        raise BciStreamError(f"In {origin}: {'; '.join(problems.values())}.") from None


def _describe(key: tuple[Any, ...], problem: Any) -> str:
    name = ".".join(map(str, key))[:_LONGEST_NAME]
    if problem["type"] != "extra_forbidden":
        reason = problem["msg"].removeprefix("Value error, ")
        value = "" if isinstance(problem["input"], Mapping) else f" (found {problem['input']!r:.60})"
        return f"{name}: {reason[0].lower()}{reason[1:]}{value}"
    known = [
        f"{outer}.{inner}" if inner else outer
        for outer, field in Config.model_fields.items()
        for inner in getattr(type(field.default), "model_fields", [""])
    ]
    same_leaf = [candidate for candidate in known if candidate.split(".")[-1] == str(key[-1]).lower()]
    close = same_leaf or difflib.get_close_matches(name.lower(), [*known, *Config.model_fields], n=1)
    advice = f"did you mean {' or '.join(close)}?" if close else "docs/configuration.md lists the keys"
    return f"there is no key {name} ({advice})"


def _read_table(source: str | Path) -> dict[str, Any]:
    if is_preset := isinstance(source, str) and source in preset_names():
        raw = (resources.files("bci_stream.presets") / f"{source}.toml").read_bytes()
    elif Path(source).is_file():
        with Path(source).open("rb") as file:
            raw = file.read(MAX_CONFIG_BYTES + 1)
    else:
        raise BciStreamError(f"Config {source} is neither a file nor a preset ({', '.join(preset_names())}).")
    if len(raw) > MAX_CONFIG_BYTES:
        raise BciStreamError(f"Config {source} is larger than 1 MB. Is it the right file?")
    text = raw.decode() if is_preset else decode_text(raw)
    if _DEEP_KEY.search(text):
        raise BciStreamError(f"Config {source} has a key of more than 16 parts. Is it the right file?")
    try:
        table = tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        raise BciStreamError(f"Config {source} is not valid TOML: {error}.") from None
    if not table:
        raise BciStreamError(f"Config {source} sets nothing. Is it the right file?")
    base = table.pop("base", NO_BASE if is_preset else "default")
    if base not in (*preset_names(), NO_BASE):
        raise BciStreamError(f"In config {source}: base must be one of {', '.join(preset_names())} or {NO_BASE}.")
    return table if base == NO_BASE else _merged(_read_table(base), table)


def _merged(table: Mapping[str, Any], overrides: Mapping[str, Any]) -> dict[str, Any]:
    merged = dict(table)
    for key, value in overrides.items():
        if isinstance(value, Mapping) and isinstance(merged.get(key), Mapping):
            value = {**merged[key], **_with_implied(key, value)}
        merged[key] = value
    return merged
