import csv
import json
import sqlite3
from contextlib import closing
from dataclasses import replace

import numpy as np
import pytest
from scipy import signal
from sklearn.metrics import normalized_mutual_info_score

from bci_stream import FeatureExtractor, Recording, load_config, read_recording
from bci_stream.archive.similarity import distances, signatures, store
from bci_stream.archive.similarity.distances import ChannelVectors, distance_matrix, distances_to, most_frequent
from bci_stream.archive.similarity.report import agreement, find_clusters
from bci_stream.features.dimension import fit_maps, fractal_dimension
from tests.features.reference import walk


def interpolation_function(knots, heights, factors, n_samples):
    """Barnsley's fractal interpolation function on [0, 1], by iterating its maps on a grid."""
    x = np.linspace(0, 1, n_samples)
    piece = np.minimum(np.searchsorted(knots, x, "right"), len(factors)) - 1
    source = np.rint((x - np.array(knots)[piece]) / np.diff(knots)[piece] * (n_samples - 1)).astype(int)
    y = chords = np.interp(x, knots, heights)
    for _ in range(80):
        y = chords + np.array(factors)[piece] * (y - heights[0] - (heights[-1] - heights[0]) * x)[source]
    return y


@pytest.mark.parametrize("factor", [0.1, 0.25, 0.4, 0.55])
def test_the_dimension_of_a_fractal_interpolation_function_is_its_closed_form(factor):
    y = interpolation_function(
        np.linspace(0, 1, 7), [0, 3, -1, 4, 1, -2, 1], factor * np.array([1, -1, 1, 1, -1, 1]), 6**6 + 1
    )
    assert fractal_dimension(y) == pytest.approx(max(1, 1 + np.log(6 * factor) / np.log(6)), abs=0.02)


def test_the_search_finds_uneven_interpolation_points():
    knots, true_factors, widths, factors = [0, 1 / 3, 1 / 2, 1], np.array([0.5, -0.4, 0.6]), np.zeros(6), np.zeros(6)
    y = interpolation_function(knots, [0, 2, -1, 1], true_factors, 6**6 + 1)
    assert fit_maps(y, widths, factors) == 3
    np.testing.assert_allclose([widths[2::-1], factors[2::-1]], [np.diff(knots), true_factors], atol=0.01)
    assert np.sum(np.abs(true_factors) * np.diff(knots) ** (fractal_dimension(y) - 1)) == pytest.approx(1, abs=0.03)


def test_the_streaming_dimension_is_that_of_each_window():
    x = walk(2000, 18)
    x[:, 0] = 5
    extractor = FeatureExtractor(
        128, list(map(str, range(18))), load_config("multifractal", features=["dimension"], window=6, hop=0.7)
    )
    for frames in map(extractor.push, np.array_split(x, 7)):
        for end, values in zip(frames.samples + 1, frames.values, strict=True):
            np.testing.assert_allclose(
                values, [fractal_dimension(c.astype(float)) for c in x[end - 768 : end].T], rtol=1e-6
            )
    assert values[0] == 1


def coloured(pole, seed, names=("C3", "C4"), seconds=30, sfreq=128):
    noise = np.random.default_rng(seed).normal(0, 10, (seconds * sfreq, len(names)))
    return Recording(signal.lfilter([1], [1, -pole], noise, axis=0), sfreq, names)


@pytest.mark.slow
def test_the_cepstrum_is_that_of_the_process():
    orders = np.arange(1, 11)
    np.testing.assert_allclose(
        signatures.signatures(coloured(0.8, 0, seconds=900))["ar"]["c3"], 0.8**orders / orders, atol=0.01
    )


def test_the_cumulant_signature_hardly_depends_on_the_rate_and_skips_dead_channels():
    fast = coloured(0.95, 0, seconds=120, sfreq=512)
    slow = replace(fast, samples=signal.resample_poly(fast.data, 1, 2) * [1, 0], sfreq=256)
    first, second = (signatures.signatures(one)["cumulants"] for one in (fast, slow))
    assert list(second) == ["c3"]
    np.testing.assert_allclose(first["c3"], second["c3"], atol=0.1)


def vectors(by_owner):
    values = [np.array(vector, "f4") for vector in by_owner.values()]
    return ChannelVectors(np.array(list(by_owner)), np.cumsum([0, *map(len, values)]), np.concatenate(values), None)


@pytest.mark.slow
def test_the_papers_distance_on_a_case_worked_by_hand():
    stored = {
        "a": vectors({0: [1, 1], 1: [2, 2], 2: [4, 9, 4]}),
        "b": vectors({0: [0, 0], 1: [3, 3]}),
        "c": vectors({3: [1]}),
    }
    assert most_frequent(np.array([4, 9, 1, 4, 1, 4], "f4"), 4).tolist() == [4, 1, 4, 4]
    # Pairs (0, 1), (0, 2) and (1, 2) are at (1 + 3) / 2, 3 and 2. Recording 3 shares no channel.
    np.testing.assert_allclose(
        distance_matrix(stored, 4, "euclidean"), [[0, 0, 1, 1], [0, 0, 0, 1], [1, 0, 0, 1], [1, 1, 1, 0]]
    )


def test_the_information_distance_is_one_minus_scikit_learns_score():
    first = np.random.default_rng(0).integers(0, 8, 200)
    second = (first + np.random.default_rng(1).integers(0, 2, 200)) % 8
    (distance,) = distances_to({"a": first.astype("f4")}, {"a": vectors({0: second})}, 1, "nmi")
    assert distance == pytest.approx(1 - normalized_mutual_info_score(first, second))


def test_sensitivity_and_specificity_follow_the_best_matching():
    result = agreement(np.array([1, 1, 1, 0, 0, 0, 0]), ["a", "a", "b", "b", "b", "b", None])
    assert result.rows == [("a", 1, 1.0, 0.75), ("b", 0, 0.75, 1.0)]


@pytest.mark.slow
def test_add_search_and_cluster(cli, save, tmp_path):
    database, groups = tmp_path / "lab.db", {}
    for pole in (0.2, 0.7, 0.97):
        groups[pole] = [save(coloured(pole, seed, seconds=30 + 6 * seed), f"{pole}-{seed}") for seed in range(4)]
        cli("archive", "add", database, *groups[pole], "--label", f"<b>{pole}", "--jobs", 2 if pole == 0.2 else 1)
    (tmp_path / "bad.edf").write_text("no")
    done = cli(
        "archive", "add", database, tmp_path / "bad.edf", save(coloured(0.5, 0, seconds=2), "short"), *groups[0.7]
    )
    assert done.out.strip() == "Added 0, unchanged 4, skipped 2."
    assert "bad.edf" in done.err
    assert "no unbroken 6 s" in done.err

    for kind in ("cumulants", "ar"):
        found = json.loads(cli("archive", "similar", database, groups[0.7][0], "--json", "--signature", kind).out)
        assert {entry["file"] for entry in found[:3]} == set(map(str, groups[0.7][1:]))
        assert [entry["distance"] for entry in found] == sorted(entry["distance"] for entry in found)
    stranger = save(coloured(0.97, 9, ["EEG C4-REF", "Oz"], sfreq=128), "stranger")
    assert "0.97-" in json.loads(cli("archive", "similar", database, stranger, "--json", "--top", 1).out)[0]["file"]

    out = cli("archive", "cluster", database, "-o", tmp_path / "out").out
    assert "3 clusters" in out
    assert "Rand index is 1.00" in out
    assert "<b>0.2" not in (tmp_path / "out/report.html").read_text(encoding="utf-8")
    with (tmp_path / "out/clusters.csv").open() as file:
        assert len({(row["cluster"], row["label"]) for row in csv.DictReader(file)}) == 3
    assert (
        "2 clusters" in cli("archive", "cluster", database, "-k", 2, "--signature", "dimension", "--metric", "nmi").out
    )

    save(coloured(0.97, 8), "0.2-0")
    assert cli("archive", "add", database, *groups[0.2]).out.startswith("Added 1, unchanged 3")
    assert "0.97-" in json.loads(cli("archive", "similar", database, groups[0.2][0], "--json").out)[0]["file"]


def test_an_interruption_keeps_what_was_added(cli, save, tmp_path, monkeypatch):
    files, original = [save(coloured(0.5, seed), seed) for seed in range(4)], signatures.signatures

    def interrupted(recording):
        if recording.name == str(files[2]):
            raise KeyboardInterrupt
        return original(recording)

    with monkeypatch.context() as patch:
        patch.setattr(signatures, "signatures", interrupted)
        cli("archive", "add", tmp_path / "lab.db", *files, status=130)
    assert cli("archive", "add", tmp_path / "lab.db", *files).out.startswith("Added 2, unchanged 2")


def test_what_is_no_archive_is_refused_and_left_alone(cli, save, tmp_path):
    recording = save(coloured(0.5, 0))
    with closing(sqlite3.connect(tmp_path / "other.db")) as connection:
        connection.execute("CREATE TABLE notes (text)")
    for path in (recording, tmp_path / "other.db"):
        before = path.read_bytes()
        assert "The archive comes first" in cli("archive", "add", path, recording, status=2).err
        assert path.read_bytes() == before
    assert "no archive" in cli("archive", "cluster", tmp_path / "missing.db", status=2).err


def test_a_query_compares_each_of_ten_thousand_signatures_once(tmp_path, monkeypatch):
    points, compared, original = (
        np.random.default_rng(0).normal(size=(10_000, 10)).astype("f4"),
        [],
        distances._one_to_many,
    )
    monkeypatch.setattr(
        distances, "_one_to_many", lambda *given: (compared.append(len(given[1]) - 1), original(*given))[1]
    )
    with store.open_archive(tmp_path / "big.db", create=True) as archive:
        archive._connection.executescript("PRAGMA synchronous = OFF; PRAGMA journal_mode = MEMORY")
        for number, point in enumerate(points):
            archive.add(str(number), "", None, {"ar": {"c3": point}})
        found = archive.nearest({"c3": points[7] + 0.1}, "ar", "euclidean")
    assert [int(entry.file) for entry, _ in found[:5]] == np.argsort(np.linalg.norm(points - points[7] - 0.1, axis=1))[
        :5
    ].tolist()
    assert sum(compared) == 10_000


@pytest.mark.slow
def test_real_subjects_are_found_and_bonns_sets_cluster(data, tmp_path):
    """docs/results.md has the exact figures."""
    with store.open_archive(tmp_path / "runs.db", create=True) as archive:
        for path in data.glob("physionet-mi/S00[1-6]*.edf"):
            archive.add(path.name, "", path.name[:4], signatures.signatures(read_recording(path)))
        second = [
            archive.nearest(archive.signature(entry, "cumulants"), "cumulants", "euclidean")[1][0]
            for entry in archive.entries()
        ]
        assert sum(own.label == other.label for own, other in zip(archive.entries(), second, strict=True)) >= 16
    with store.open_archive(tmp_path / "bonn.db", create=True) as archive:
        for path in data.glob("bonn/[ZFS]/*"):
            archive.add(path.name, "", path.name[0], signatures.signatures(read_recording(path, sfreq=173.61)))
        entries = archive.entries()
        found = find_clusters(distance_matrix(archive.vectors(entries, "cumulants"), 300, "euclidean"))
    assert len(found.medoids) == 3
    assert agreement(found.clusters, [entry.label for entry in entries]).adjusted_rand > 0.69
