"""The kinds of member and of command rule, by name. Any other name is a class's import path."""

from pkgutil import resolve_name
from typing import Any, NamedTuple

from bci_stream.config import Config
from bci_stream.decoding.commands.rule import CommandRule
from bci_stream.decoding.member import Member
from bci_stream.errors import BciStreamError

MEMBERS = {
    "bank": "bci_stream.decoding.bank.member:BankMember",
    "adaptive": "bci_stream.decoding.adaptive.member:AdaptiveMember",
    "pipeline": "bci_stream.decoding.pipelines.member:PipelineMember",
}
RULES = {
    "threshold": "bci_stream.decoding.commands.threshold:ThresholdRule",
    "budget": "bci_stream.decoding.commands.budget:BudgetRule",
    "unmeasured budget": "bci_stream.decoding.migrations.budget:UnmeasuredBudget",
    "discriminant": "bci_stream.decoding.migrations.discriminant:DiscriminantRule",
}
BUILT_IN = MEMBERS | RULES


class MemberSpec(NamedTuple):
    """Describes a member before it is fitted."""

    name: str
    kind: type[Member]
    feature_set: str


def member_specs(config: Config) -> list[MemberSpec]:
    """Return the members that training gives under a config, in their order."""
    kinds = dict.fromkeys(map(member_kind, (*MEMBERS, *config.members)))
    found = [MemberSpec(name, kind, features) for kind in kinds for name, features in kind.offered(config).items()]
    if len({spec.name for spec in found}) < len(found):
        raise BciStreamError(f"Two members share a name, among {', '.join(spec.name for spec in found)}.")
    return found


def configured_rule(config: Config) -> type[CommandRule]:
    return rule_kind(config.evidence.rule or ("budget" if config.evidence.false_per_minute else "threshold"))


def member_kind(name: str) -> type[Member]:
    kind: type[Member] = _resolve(name, MEMBERS, Member)
    return kind


def rule_kind(name: str) -> type[CommandRule]:
    kind: type[CommandRule] = _resolve(name, RULES, CommandRule)
    return kind


def kind_name(part: Member | CommandRule) -> str:
    path = f"{type(part).__module__}:{type(part).__qualname__}"
    return next((name for name, known in BUILT_IN.items() if known == path), path)


def _resolve(name: str, known: dict[str, str], base: type) -> Any:
    try:
        kind = resolve_name(known.get(name, name))
    except Exception as error:  # Importing runs a plug-in's code, which may raise anything.
        raise BciStreamError(
            f"The {base.__name__} {name} cannot be imported ({error}). Install its package, or put its folder on "
            "PYTHONPATH."
        ) from error
    if base not in getattr(kind, "__mro__", ()):
        raise BciStreamError(f"{name} must be a class that derives from {base.__module__}.{base.__name__}.")
    return kind
