import pytest
from pydantic import ValidationError

from bci_stream import BciStreamError, FeatureExtractor, load_config
from bci_stream.config import preset_names
from bci_stream.decoding.bank.estimators import check_classifiers
from bci_stream.signals.channels import find_channels
from bci_stream.signals.roles import split_channels

TEXT = '# Hölder\nbase = "multifractal"\nwindow = 2.5\n[conditioning]\nchannels = ["Cé"]\n'


@pytest.mark.parametrize("preset", preset_names())
@pytest.mark.parametrize("sfreq", [100, 125, 173.61, 2000])
def test_every_preset_serves_every_usual_rate(preset, sfreq):
    assert FeatureExtractor(sfreq, ["C3", "C4"], load_config(preset)).window == round(
        load_config(preset).window * sfreq
    )


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252"])
@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
def test_a_file_loads_however_it_was_saved(tmp_path, encoding, newline):
    path = tmp_path / "mine.toml"
    path.write_bytes(TEXT.replace("\n", newline).encode(encoding))
    assert load_config(path) == load_config("multifractal", window=2.5, conditioning={"channels": ["Cé"]})


def test_overrides_change_only_what_they_name_and_the_result_is_frozen():
    config = load_config("default", conditioning={"notch": []}, wavelet={"levels": [2, 4]})
    assert (config.conditioning.notch, config.conditioning.dc_cutoff, config.wavelet.band) == ((), 0.5, None)
    with pytest.raises(ValidationError):
        config.window = 1


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("windw = 2", r"no key windw \(did you mean window\?\)"),
        ("kernel = 'gaussian'", "did you mean holder.kernel"),
        ("[holder]\nwidht = 0.3", "did you mean holder.width"),
        ("window = -1", "window: input should be greater than 0"),
        ("window = nan", "window: input should be a finite number"),
        ("window = true", "window: .*number"),
        ("window = 2,5", "not valid TOML.*line 1"),
        ("features = ['HM', 'XX']", "features: use HM, HS"),
        ("[bandpower]\nbands = [[12, 8]]", "bandpower.bands: the first value must be below"),
        ("[conditioning]\nreference = 'bipolar'", "pairs"),
        ("", "sets nothing"),
        ("base = 'nope'", "base must be one of"),
        ("#" * 2**21, "larger than 1 MB"),
    ],
    ids=lambda text: text[:20],
)
def test_a_mistake_is_named(tmp_path, text, message):
    (tmp_path / "bad.toml").write_text(text)
    with pytest.raises(BciStreamError, match=message):
        load_config(tmp_path / "bad.toml")


@pytest.mark.parametrize(
    "spelling", ["C3..", "EEG:C3", "eeg:c3", "EEG C3-REF", "+C3a-C3p", " C3 ", "C3-A2", "EEG C3-LE"]
)
def test_every_spelling_matches_its_electrode(spelling):
    assert find_channels(["C3"], ["FC3", "C3-P3", spelling, "C4"]) == [2]


def test_duplicates_are_numbered_and_other_signals_left_out():
    roles = split_channels(["C3", "EOG-left", "C3.", "Status", "Temporal", "Accelerometer X", "T7"], None)
    assert roles.eeg == {"C3": 0, "C3#2": 2, "Temporal": 4, "T7": 6}
    assert roles.others == {"EOG-left": 1, "Status": 3, "Accelerometer X": 5}


@pytest.mark.parametrize(("first_line", "window"), [("", 0.75), ('base = "none"', 3), ('base = "default"', 0.75)])
def test_a_file_without_a_base_starts_from_default(tmp_path, first_line, window):
    (tmp_path / "own.toml").write_text(f"{first_line}\nhop = 0.125")
    assert load_config(tmp_path / "own.toml").window == window


@pytest.mark.parametrize(
    "text",
    [
        "a" + ".a" * 15_000 + " = 1",
        "[a" + ' . "\\"b"' * 15_000 + "]",
        f"classifiers = {[str(n) for n in range(65)]}",
        f"members = {['a'] * 65}",
        f"features = {[f'lab.f{n}' for n in range(65)]}",
        f"conditioning.notch = {[50] * 65}",
        f"conditioning.channels = {[str(n) for n in range(2049)]}",
        f"bench.classifiers = {['lda'] * 65}",
        f"bench.fusion = {['sum'] * 65}",
        f"wavelet.name = '{'d' * 257}'",
        f"parameters.mlp.sizes = {[1] * 30_000}",
        "evidence.adaptation = 1e10",
        "conditioning.bandpass = [1, 1e9]",
        "window = " + "9" * 5000,
        "\n".join(f"key{n} = 1" for n in range(50_000)),
    ],
    ids=lambda text: text[:24],
)
def test_what_is_past_a_limit_is_refused_in_a_few_lines(tmp_path, text):
    (tmp_path / "own.toml").write_text(text)
    with pytest.raises(BciStreamError, match=r"own\.toml") as refusal:
        load_config(tmp_path / "own.toml")
    assert len(str(refusal.value)) < 1000


def test_a_built_in_classifier_cannot_be_asked_for_any_amount_of_work():
    with pytest.raises(BciStreamError, match=r"parameters\.mlp\.sizes is too large"):
        check_classifiers(["mlp"], load_config(parameters={"mlp": {"sizes": [10**9]}}))


def test_a_threshold_keeps_the_budget_and_infinity_lifts_it(tmp_path):
    (tmp_path / "own.toml").write_text("[evidence]\nthreshold = 0.9")
    evidence = load_config(tmp_path / "own.toml").evidence
    assert (evidence.false_per_minute, evidence.confirm) == (1, True)
    assert not load_config().updated(window=1.0).evidence.confirm
    (tmp_path / "own.toml").write_text("[evidence]\nfalse_per_minute = inf")
    assert load_config(tmp_path / "own.toml").evidence.false_per_minute is None
