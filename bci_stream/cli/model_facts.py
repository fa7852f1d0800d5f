"""A model's facts, for `info`."""

from typing import Any

from bci_stream.decoding.decoder import Decoder
from bci_stream.decoding.registry import kind_name


def model_facts(decoder: Decoder) -> dict[str, Any]:
    """All are plain JSON values."""
    model, budget, forecast = decoder.model, decoder.budget, decoder.forecast()
    trained = [member.n_trials for member in model.members if not member.learns]
    learning = [member.n_trials for member in model.members if member.learns]
    return {
        "classes": list(model.classes),
        "sfreq": model.sfreq,
        "channels": list(model.inputs),
        "members": decoder.member_names,
        "fusion": model.config.fusion,
        "n_trials": max(trained, default=0),
        "n_adaptive_trials": max(learning, default=None),
        "commands": list(model.commands),
        "false_per_minute": budget,
        "expected_hits": float(forecast.hits) if forecast else None,
        "config": model.config.model_dump(mode="json"),
    }


def model_in_words(decoder: Decoder) -> dict[str, str]:
    facts, config, model = model_facts(decoder), decoder.config, decoder.model
    leaders = decoder.pipeline.extractor.leaders
    rule = f"by the rule {kind_name(model.rule)}"
    if budget := facts["false_per_minute"]:
        rule = f"a budget of {budget:g} false a minute"
        if config.evidence.confirm:
            rule += f", once a probability has held {config.evidence.threshold:g} for {config.evidence.dwell:g} s"
        if facts["expected_hits"] is not None:
            rule += f", with about {facts['expected_hits']:.0%} hits"
    elif threshold := decoder.command_detector.threshold():
        rule = f"when a probability holds {threshold:.3g} for {config.evidence.dwell:g} s"
    trials = [f"{facts['n_trials']} in training"]
    trials += [f"the {member.name} member holds {member.n_trials}" for member in model.members if member.learns]
    return {
        "Classes": ", ".join(facts["classes"]),
        "Rate": f"{facts['sfreq']:g} Hz",
        "Channels": f"{len(facts['channels'])}: {', '.join(facts['channels'])}",
        "Window": f"{config.window:g} s, with a decision every {1 / decoder.frame_rate:.3g} s",
        **({"Leaders": str(leaders.levels)} if leaders else {}),
        "Members": f"{', '.join(facts['members'])}; fused by {facts['fusion']}",
        "Trials": "; ".join(trials),
        "Commands": f"{', '.join(facts['commands'])}; {rule}",
    }
