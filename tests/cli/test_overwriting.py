"""No command destroys an input, another of its outputs, or a stranger's file."""

import os
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import typer

from bci_stream import BciStreamError, Decoder, simulate
from bci_stream.cli import app, main
from tests.live.test_processes import posix_only

LIVE = "--board playback:cyton --port board.txt"
# Each command that writes, with the files that it reads, and the names that its outputs usually have.
COMMANDS = {
    "train": ("run.csv --sfreq 256 --labels labels.txt --config own.toml --from old.bci -o {}", ["new.bci"]),
    "features": ("run.vhdr --labels labels.txt --config own.toml -o {}", ["out.csv"]),
    "predict": ("old.bci run.vhdr --labels labels.txt --learn -o {} --save {}", ["out.csv", "new.bci"]),
    "inspect": ("run.csv --sfreq 256 --labels labels.txt --model old.bci -o {}", ["out.html"]),
    "compress": ("run.vhdr --labels labels.txt -o {} --plot {}", ["out.ifs", "out.png"]),
    "decompress": ("packed.edf -o {}", ["out.edf"]),
    "export": ("run.vhdr --labels labels.edf -o {}", ["out.vhdr"]),
    "run": (f"old.bci {LIVE} --headless --learn -o {{}} --record {{}} --save {{}}", ["out.csv", "out.xdf", "new.bci"]),
    "record": (f"{LIVE} -o {{}}", ["out.xdf"]),
    "calibrate": (f"{LIVE} --config own.toml -o {{}} --record {{}}", ["new.bci", "out.xdf"]),
}
# Those that write into a folder, with the files that they write there. The input takes each of these names in turn.
INTO_A_FOLDER = {
    "bench": (
        ["{} --sfreq 256", "run.vhdr --test {}", "run.vhdr --labels {}", "run.vhdr --config {}"],
        "results.csv comparisons.csv confounds.csv commands.csv time_courses.csv learning_curves.csv report.html",
    ),
    "patterns": (
        ["{} --target left", "run.vhdr --target left --summary {}", "run.vhdr --target left --config {}"],
        "epochs.csv patterns.csv patterns.json report.html",
    ),
    "archive cluster": (["{}"], "clusters.csv report.html"),
}


def run_quietly(*words):
    with pytest.raises(SystemExit) as stop:
        main(list(map(str, words)))
    assert not stop.value.code


@pytest.fixture(scope="module")
def originals(tmp_path_factory, model):
    folder = tmp_path_factory.mktemp("originals")
    run = simulate(8)
    np.savetxt(folder / "run.csv", run.data, "%.2f", ",", header=",".join(run.ch_names), comments="")
    run_quietly("export", "simulated:1", "--trials", ":8", "-o", folder / "run.vhdr")
    run_quietly("archive", "add", folder / "lab.db", "simulated:1", "simulated:2", "simulated:3")
    np.savetxt(folder / "board.txt", np.zeros((4, 24)))
    shutil.copy(model, folder / "old.bci")
    (folder / "own.toml").write_text("hop = 0.125")
    for name in ("labels.txt", "labels.edf", "packed.edf"):
        (folder / name).write_text("1\n2\n")
    return folder


@pytest.fixture
def is_refused(cli, originals, tmp_path, monkeypatch):
    """Checks that a command is refused for this reason, and leaves every file as it was."""
    shutil.copytree(originals, tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)

    def contents():
        return {path: path.read_bytes() for path in tmp_path.rglob("*") if path.is_file()}

    def check(words, reason):
        before = contents()
        assert reason in cli(*words.split(), status=2).err, words
        assert contents() == before, words

    return check


def test_every_command_that_writes_is_tried_here():
    commands = dict(typer.main.get_command(app).commands)
    commands |= {f"archive {name}": command for name, command in commands.pop("archive").commands.items()}
    options = {name: {word for one in command.params for word in one.opts} for name, command in commands.items()}
    writing = {name for name, words in options.items() if words & {"-o", "--save", "--record", "--plot"}}
    assert writing == {*COMMANDS, *INTO_A_FOLDER}
    assert all("--overwrite" in options[name] for name in writing)


@pytest.mark.parametrize("command", COMMANDS)
def test_no_output_replaces_an_input_another_output_or_a_strangers_file(is_refused, command):
    template, usual = COMMANDS[command]
    inputs = [word for word in template.split() if Path(word).is_file()]
    inputs += ["run.eeg", "run.vmrk"] if "run.vhdr" in inputs else []

    def aimed(position, target):
        return f"{command} {template.format(*usual[:position], target, *usual[position + 1 :])}"

    for position, name in enumerate(usual):
        ending = Path(name).suffix
        for source in inputs:
            # Some commands insist on an ending, so a link gives the input a name that they take.
            os.link(source, link := f"link-{position}-{source}{ending}")
            is_refused(f"{aimed(position, link)} --overwrite", "is an input of this command")
        Path(name).write_text("time,C3\n0,1\n")
        is_refused(aimed(position, name), "never overwritten unasked")
        Path(name).unlink()
        for other in usual[:position]:
            is_refused(f"{aimed(position, other.upper())} --overwrite", "Two outputs")


@pytest.mark.parametrize("command", INTO_A_FOLDER)
@pytest.mark.slow
def test_no_file_of_a_results_folder_replaces_an_input_or_a_strangers_file(is_refused, command):
    templates, names = INTO_A_FOLDER[command]
    Path("results").mkdir()
    for name in names.split():
        for template in templates:
            source = {"config": "own.toml", "cluster": "lab.db"}
            shutil.copy(next((file for key, file in source.items() if key in command + template), "run.csv"), name)
            is_refused(f"{command} {template.format(name)} -o . --overwrite", "is an input of this command")
            if template == templates[0]:
                shutil.copy(name, f"results/{name}")
                is_refused(f"{command} {template.format(name)} -o results", "never overwritten unasked")
                Path("results", name).unlink()
            Path(name).unlink()


def test_a_result_of_another_kind_is_a_strangers_file(cli, is_refused):
    cli("features", "run.vhdr", "-o", "features.csv")
    is_refused("predict old.bci run.vhdr -o features.csv", "is no table of decisions")
    is_refused("features run.vhdr -o old.bci", "is no table of features")
    cli("predict", "old.bci", "run.vhdr", "-o", "features.csv", "--overwrite")
    assert Path("features.csv").read_text().startswith("time,trial,")


@pytest.mark.slow
@pytest.mark.parametrize(
    "words",
    [
        "features run.vhdr -o out.csv",
        "predict old.bci run.vhdr -o out.csv",
        "inspect run.vhdr -o out.html",
        "compress run.vhdr -o out.ifs --plot out.png",
        "bench run.vhdr --features bandpower --classifiers slda --jobs 1 -o results",
        "patterns run.vhdr --target left -k 2 -o results",
        "archive cluster lab.db -k 2 -o results",
    ],
)
def test_a_command_can_be_run_again(cli, is_refused, words):
    cli(*words.split())
    files = sorted(Path().rglob("*"))
    cli(*words.split())
    assert sorted(Path().rglob("*")) == files


def test_a_model_that_is_replaced_is_kept_and_one_that_has_learned_nothing_replaces_none(cli, is_refused):
    old = Path("old.bci").read_bytes()
    words = ["predict", "generic", "-o", "out.csv", "--learn", "--save", "old.bci"]
    assert "left as it is" in cli(*words, "run.csv", "--sfreq", 256).err
    assert [path.read_bytes() for path in Path().glob("*.bci")] == [old]
    said = cli(*words, "run.vhdr").err
    (kept,) = Path().glob("old-until-*.bci")
    assert f"kept as {kept}" in said
    assert kept.read_bytes() == old != Path("old.bci").read_bytes()


def test_saving_in_python_keeps_to_the_same_rule(decoder, tmp_path):
    (path := tmp_path / "day1.csv").write_text("C3\n1\n")
    with pytest.raises(BciStreamError, match="is no model"):
        decoder.save(path)
    decoder.save(path, overwrite=True)
    assert Decoder.load(path).classes == decoder.classes


def test_what_a_killed_run_has_left_is_cleared_and_a_running_ones_is_not(cli, is_refused):
    with subprocess.Popen([sys.executable, "-c", ""]) as ended:
        pass
    dead, alive = Path(f".{ended.pid}.part.out.csv"), Path(f".{os.getppid()}.part.out.csv")
    dead.touch()
    alive.touch()
    cli("features", "run.vhdr", "-o", "out.csv")
    assert (dead.exists(), alive.exists()) == (False, True)


@posix_only
@pytest.mark.parametrize("short_by", [1, 3000])
@pytest.mark.parametrize(
    "words",
    [
        "features run.vhdr -o out.csv",
        "predict old.bci run.vhdr -o out.csv",
        "compress run.vhdr -o out.ifs",
        "export run.vhdr -o out.edf",
        "export run.vhdr -o out.vhdr",
        "export run.vhdr -o out_raw.fif",
    ],
)
def test_a_file_that_the_disk_cuts_short_is_named_with_the_cause_and_not_left(cli, is_refused, words, short_by):
    import resource

    cli(*words.split())
    written = list(Path().glob("out*"))
    size = max(path.stat().st_size for path in written)
    for path in written:
        path.unlink()
    usual, handler = resource.getrlimit(resource.RLIMIT_FSIZE), signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size - short_by, usual[1]))
    try:
        is_refused(words, f"{words.split()[-1]}: File too large")
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, usual)
        signal.signal(signal.SIGXFSZ, handler)
