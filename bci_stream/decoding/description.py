"""A model's facts, for `info`."""

from typing import Any

from bci_stream.decoding.decoder import Decoder


def model_facts(decoder: Decoder) -> dict[str, Any]:
    """All are plain JSON values."""
    model, budget = decoder.model, decoder.false_per_minute
    facts: dict[str, Any] = {
        "classes": list(model.classes),
        "sfreq": model.sfreq,
        "channels": list(model.inputs),
        "members": decoder.member_names,
        "fusion": model.config.fusion,
        "n_trials": int(model.members[0].calibration.n_trials) if model.members else 0,
        "n_adaptive_trials": len(model.adaptive.trials) if model.adaptive else None,
        "commands": list(model.commands or model.classes),
        "false_per_minute": budget,
        "expected_hits": None,
        "config": model.config.model_dump(mode="json"),
    }
    if model.intent and budget:
        curve = model.intent.trade_off
        facts["expected_hits"] = float(curve.hits[curve.within(budget)]) if model.intent.is_reliable else 0.0
    return facts


def model_in_words(decoder: Decoder) -> dict[str, str]:
    facts, config = model_facts(decoder), decoder.config
    rule = f"when a probability holds {decoder.command_threshold:.3g} for {config.evidence.dwell:g} s"
    if facts["false_per_minute"]:
        rule = f"a budget of {facts['false_per_minute']:g} false a minute, with about {facts['expected_hits']:.0%} hits"
    trials = [f"{facts['n_trials']} in training"]
    if facts["n_adaptive_trials"] is not None:
        trials.append(f"the adaptive member holds {facts['n_adaptive_trials']}")
    return {
        "Classes": ", ".join(facts["classes"]),
        "Rate": f"{facts['sfreq']:g} Hz",
        "Channels": f"{len(facts['channels'])}: {', '.join(facts['channels'])}",
        "Window": f"{config.window:g} s, with a decision every {1 / decoder.frame_rate:.3g} s",
        "Members": f"{', '.join(facts['members'])}; fused by {facts['fusion']}",
        "Trials": "; ".join(trials),
        "Commands": f"{', '.join(facts['commands'])}; {rule}",
    }
