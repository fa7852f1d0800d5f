"""The public interface, a promise per line of interface.txt. Lines may be added, but none changed or removed."""

import inspect
from pathlib import Path

import typer

import bci_stream
import classifiers
from bci_stream.cli import app
from bci_stream.config import preset_names

METHODS = {
    "Config": "updated",
    "Decoder": "push cue restart predict for_input set_fusion set_budget save load generic learned_from",
    "FeatureExtractor": "push restart",
    "Recording": "read crop to_mne from_mne",
    "TrialFeatures": "fit transform get_feature_names_out",
}
INTERNAL = ("others", "has_roles", "numbers", "times", "has_unit", "unit_factor", "has_chosen_classes")


def parameters(name, function):
    for position, one in enumerate(inspect.signature(function).parameters.values()):
        default = "" if one.default is one.empty else f" = {one.default!r}"
        if one.name not in ("self", *INTERNAL):
            yield f"{name}: {'keyword' if one.kind > one.POSITIONAL_OR_KEYWORD else position} {one.name}{default}"


def flags(name, command):
    for parameter in command.params:
        default = "" if parameter.default is None or parameter.required else f" = {parameter.default}"
        words = parameter.opts if parameter.opts[0].startswith("-") else [parameter.metavar]
        yield from (f"{name} {word}{default}" for word in words)
    for subname, subcommand in getattr(command, "commands", {}).items():
        yield f"{name} {subname}"
        yield from flags(f"{name} {subname}", subcommand)


def interface():
    for package in (bci_stream, classifiers):
        for name in package.__all__:
            yield f"{package.__name__}.{name}"
            if callable(thing := getattr(package, name)) and name not in ("BciStreamError", "Config", "Decoder"):
                yield from parameters(name, thing)
            for method in METHODS.get(name, "").split():
                yield f"{name}.{method}"
                yield from parameters(f"{name}.{method}", getattr(thing, method))
    for section, value in bci_stream.Config().model_dump(mode="json").items():
        entries = (
            {f"{section}.{key}": item for key, item in value.items()}
            if isinstance(value, dict) and value
            else {section: value}
        )
        yield from (f"config {key} = {item}" for key, item in entries.items())
    yield from (f"preset {name}" for name in preset_names())
    yield from (f"classifier {name}" for name in classifiers.registry.BUILT_IN)
    yield from (f"fusion {name}" for name in classifiers.FUSION_RULES)
    yield from flags("bci-stream", typer.main.get_command(app))


def test_the_interface_is_the_promised_one():
    assert sorted(interface()) == sorted(Path(__file__).with_name("interface.txt").read_text().splitlines())


def test_objects_have_their_promised_attributes(decoder):
    run = bci_stream.simulate(1)
    extractor = bci_stream.FeatureExtractor(sfreq=256.0, ch_names=run.ch_names, config=bci_stream.load_config())
    decisions = decoder.predict(run)
    promised = [
        (decoder, "classes ch_names sfreq config member_names"),
        (
            decisions,
            "samples times trials trial_times labels probabilities member_probabilities commands gate by_trial",
        ),
        (run, "data n_samples sfreq ch_names events cues breaks losses left_out name"),
        (extractor, "feature_names"),
        (extractor.push(run.data), "values samples"),
    ]
    assert [name for thing, names in promised for name in names.split() if not hasattr(thing, name)] == []
