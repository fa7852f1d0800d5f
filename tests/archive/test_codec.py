import json
import re
import struct
import zlib
from contextlib import suppress
from dataclasses import replace

import mne
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import signal

from bci_stream import BciStreamError, Event, Recording, read_recording, simulate
from bci_stream.archive.codec.ifs_file import compress, decompress
from bci_stream.archive.codec.maps import SCALE_STEPS, attractor, isometries
from bci_stream.archive.codec.search import exhaustive_search, genetic_search
from tests.features.reference import walk


def correlations(first, second):
    return [np.corrcoef(a, b)[0, 1] for a, b in zip(first.T, second.T, strict=True)]


def test_the_isometries_are_the_papers():
    expected = ["01234567", "01237654", "32104567", "76540123", "45673210", "76543210", "32107654", "01543267"]
    assert ["".join(map(str, order)) for order in isometries(8)] == expected


def test_the_exhaustive_search_finds_the_best_map_and_the_genetic_one_comes_close():
    x, size, step = walk(200, 1)[:192, 0].astype(float), 16, 0.45
    domains = np.array([x[at : at + 32].reshape(16, 2).mean(axis=1) for at in range(len(x) - 31)])
    candidates = (domains - domains.mean(axis=1, keepdims=True))[:, isometries(size)[:, None]] * (
        (np.arange(8) - 3.5) * step
    )[:, None]
    expected = np.array([np.sum((candidates - (part - part.mean())) ** 2, axis=-1) for part in x.reshape(-1, size)])
    best = expected.min(axis=(1, 2, 3))
    for search, slack in ((exhaustive_search, 1.0001), (genetic_search, 1.1)):
        errors, found = search(x, x, size, step)
        np.testing.assert_allclose(errors, expected[np.arange(12), *found.T], rtol=1e-4)
        assert best.sum() * 0.9999 <= errors.sum() <= best.sum() * slack


@given(st.integers(0, 10**6))
def test_any_maps_converge_with_the_smallest_scales(seed):
    random = np.random.default_rng(seed)
    positions = random.integers(0, random.choice([2, 993]), 64)
    maps = np.column_stack(
        [np.full(64, 16), positions, random.integers(0, 8, 64), random.choice([0, 7], 64), random.integers(0, 32, 64)]
    )
    assert attractor(maps, SCALE_STEPS[-1])[1]


@settings(max_examples=60)
@given(
    st.integers(1, 2300),
    st.integers(1, 3),
    st.sampled_from([(16,), (32, 16), (64, 32, 16, 8), (128, 64), (8, 4)]),
    st.sampled_from(
        [
            np.cumsum,
            np.positive,
            np.sign,
            np.zeros_like,
            lambda x: 1e6 * (x > 3),
            lambda x: np.sin(np.arange(len(x)) * 1.3),
        ]
    ),
)
def test_any_signal_decodes_to_what_the_encoder_reported(tmp_path_factory, n_samples, n_channels, sizes, shape):
    path, reported = tmp_path_factory.getbasetemp() / "any.ifs", []
    samples = np.apply_along_axis(shape, 0, np.random.default_rng(n_samples).normal(size=(n_samples, n_channels)))
    compress(
        Recording(samples, 256, list("abc")[:n_channels]),
        path,
        sizes,
        on_block=lambda _, decoded: reported.append(decoded),
    )
    np.testing.assert_array_equal(decompress(path).data, np.concatenate(reported).astype("f4"))
    assert np.abs(decompress(path).data).max() <= 5 * np.abs(samples).max() + 1e-6


@pytest.mark.parametrize(("n_samples", "n_channels"), [(1024, 1), (5001, 3), (3000, 400)])
@pytest.mark.slow
def test_the_default_keeps_to_its_bits_with_the_header(tmp_path, n_samples, n_channels):
    samples = 60_000 + walk(n_samples, n_channels)
    compress(Recording(samples, 256, list(map(str, range(n_channels))), [Event(5, "left", 1.0)]), tmp_path / "a.ifs")
    assert 1.25 < 8 * (tmp_path / "a.ifs").stat().st_size / samples.size <= 1.35
    assert np.mean(correlations(samples, decompress(tmp_path / "a.ifs").data)) > 0.97


@pytest.mark.parametrize(("sfreq", "n_samples"), [(256, 6001), (160, 4000), (173.61, 4097), (1000, 999)])
def test_compress_then_decompress_keeps_names_rate_units_and_annotations(cli, save, tmp_path, sfreq, n_samples):
    events = [Event(100, "T1", 2.0), Event(700, "Anfall ü")]
    original = Recording(20 * walk(n_samples, 2), sfreq, ["C3..", "EEG Fpz-Cz"], events, [400])
    source = save(original)
    before = source.read_bytes()
    out = cli("compress", source, "-o", tmp_path / "a.ifs", "--plot", tmp_path / "a.png").out
    cli("decompress", tmp_path / "a.ifs", "-o", tmp_path / "a.edf")
    raw = mne.io.read_raw(tmp_path / "a.edf", verbose="error")
    decoded = raw.get_data(units="uV").T[:n_samples]
    assert (raw.ch_names, raw.info["sfreq"]) == (original.ch_names, pytest.approx(sfreq, rel=1e-6))
    assert n_samples <= raw.n_times < n_samples + sfreq / 8
    assert {"T1", "Anfall ü"} < set(raw.annotations.description)
    back = read_recording(tmp_path / "a.edf")
    assert (back.cues[0].sample, back.cues[0].duration, back.breaks[0]) == (
        100,
        pytest.approx(min(2, (n_samples - 100) / sfreq), abs=0.01),
        400,
    )

    error = np.mean((decoded - original.data) ** 2, axis=0)
    snr, psnr = (
        np.mean(10 * np.log10(top / error)) for top in (original.data.var(axis=0), np.ptp(original.data, axis=0) ** 2)
    )
    printed = map(
        float,
        re.search(r"ratio is ([\d.]+).*correlation ([\d.]+), SNR ([\d.]+) dB, PSNR ([\d.]+)", out, re.DOTALL).groups(),
    )
    ratio = 2 * original.data.size / (tmp_path / "a.ifs").stat().st_size
    assert list(printed) == pytest.approx([ratio, np.mean(correlations(decoded, original.data)), snr, psnr], rel=0.01)
    assert "lossy" in out
    assert source.read_bytes() == before
    assert (tmp_path / "a.png").read_bytes().startswith(b"\x89PNG")
    assert "is an input" in cli("compress", source, "-o", source, status=2).err
    assert "never overwritten" in cli("decompress", tmp_path / "a.ifs", "-o", tmp_path / "a.edf", status=2).err


def test_gaps_come_back_as_gaps(cli, tmp_path):
    run = simulate(1)
    run.samples[100:300, 2] = run.samples[-1, 0] = np.nan
    compress(run, tmp_path / "a.ifs")
    np.testing.assert_array_equal(np.isnan(decompress(tmp_path / "a.ifs").data), np.isnan(run.data))
    cli("decompress", tmp_path / "a.ifs", "-o", tmp_path / "a.edf")
    np.testing.assert_array_equal(np.isnan(read_recording(tmp_path / "a.edf").data), np.isnan(run.data))


def test_a_damaged_file_is_refused_and_a_forged_one_does_no_harm(tmp_path):
    path = tmp_path / "a.ifs"
    compress(Recording(walk(1500, 1), 256, ["a"]), path)
    raw = path.read_bytes()
    for at in range(len(raw)):
        flipped = raw[:at] + bytes([raw[at] ^ 0xA5]) + raw[at + 1 :]
        for damaged in (flipped, raw[:at]):
            path.write_bytes(damaged)
            with pytest.raises(BciStreamError, match=r"a\.ifs"):
                decompress(path)
        path.write_bytes(flipped[:-4] + struct.pack("<I", zlib.crc32(flipped[:-4])))
        with suppress(BciStreamError):
            assert not np.isinf(decompress(path).data).any()


@pytest.fixture(scope="module")
def packed(tmp_path_factory):
    path = tmp_path_factory.mktemp("forged") / "a.ifs"
    compress(Recording(walk(2500, 2), 256, ["a", "b"], [Event(5, "left", 1.0)], [700]), path)
    inflater = zlib.decompressobj(wbits=-15)
    raw = path.read_bytes()
    return path, raw[:5], inflater.decompress(raw[5:-4]), inflater.unused_data


ATOMS = st.one_of(st.integers(-2, 6000), st.sampled_from([4, 8, 64, 128, 2**70, 64.0, 0.5, np.nan, None, True, "a"]))


@settings(max_examples=400)
@given(st.dictionaries(st.integers(0, 7), st.recursive(ATOMS, st.lists, max_leaves=4), max_size=1), st.randoms())
@pytest.mark.slow
def test_a_forged_header_or_body_is_refused_or_gives_a_recording(packed, entries, random):
    path, start, header, body = packed
    facts = [entries.get(index, fact) for index, fact in enumerate(json.loads(header))]
    at = random.randrange(len(body))
    body = body[:at] + random.randbytes(random.randrange(40)) + body[at + random.randrange(40) :]
    raw = start + zlib.compress(json.dumps(facts).encode(), wbits=-15) + body
    path.write_bytes(raw + struct.pack("<I", zlib.crc32(raw)))
    with suppress(BciStreamError):
        recording = decompress(path)
        assert recording.data.shape == (facts[1], len(facts[2]))
        assert not np.isinf(recording.data).any()
        assert all(isinstance(event.label, str) for event in recording.events)


@pytest.mark.slow
def test_real_eeg_keeps_the_papers_correlations(data, tmp_path):
    stages = read_recording(data / "sleep/example_stages.npz")
    stages = replace(stages, samples=signal.resample_poly(stages.data, 2, 1), sfreq=256)
    for recording, least in (
        (read_recording(data / "chbmit/chb01_03_NonSeizure.edf"), 0.93),
        (stages.picked([0]), 0.95),
        (stages.picked([3]), 0.98),
    ):
        compress(recording, tmp_path / "a.ifs")
        assert 8 * (tmp_path / "a.ifs").stat().st_size <= 1.35 * recording.data.size
        assert np.mean(correlations(recording.data, decompress(tmp_path / "a.ifs").data)) >= least


@pytest.mark.parametrize("mains", [0, 60])
def test_a_poor_likeness_is_warned_of(cli, save, tmp_path, mains):
    time = np.arange(4096)[:, None] / 160
    samples = 30 * np.sin(2 * np.pi * 3 * time) + mains * np.sin(2 * np.pi * 60 * time)
    result = cli("compress", save(Recording(samples, 160, ["Cz"])), "-o", tmp_path / "run.ifs")
    assert ("poor likeness" in result.err) == bool(mains)
