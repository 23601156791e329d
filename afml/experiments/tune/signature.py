"""What makes a study the same study: its method, data, search space and fixed settings."""

import json
from collections.abc import Collection
from dataclasses import dataclass
from typing import Any

from optuna.distributions import BaseDistribution, distribution_to_json

from afml.experiments.train.plan import Setup
from afml.experiments.tune.study import build_space
from afml.files import hash_values
from afml.methods.params import Value

Signature = dict[str, Any]


@dataclass(frozen=True)
class Search:
    """A search over a setup's parameters. It knows nothing of those in `unknown`, which came after it was begun."""

    setup: Setup
    unknown: Collection[str] = ()

    def build_space(self) -> dict[str, BaseDistribution]:
        """The distribution of each parameter that is not fixed."""
        params = self.setup.list_tunable()
        return build_space({key: param for key, param in params.items() if key not in self.setup.plan.overrides})

    def choose_first(self) -> dict[str, Value]:
        """The first trial's setting: the paper's own or, with a parent, the defaults of fine-tuning."""
        params = self.setup.list_tunable()
        return {key: params[key].paper for key in self.build_space()}

    def sign(self) -> Signature:
        """What the study keeps, to tell whether a later command is the same."""
        plan, space = self.setup.plan, self.build_space()
        fixed = {key: value for key, value in self.setup.values.items() if key not in (*space, *self.unknown)}
        if self.setup.parent:
            fixed["parent"] = self.setup.parent.model.digest
        return {
            "method": plan.method,
            "data": self.setup.dataset.digest,
            "search space": {key: distribution_to_json(distribution) for key, distribution in space.items()},
            "settings": fixed | {"folds": plan.folds, "seed": plan.seed},
        }

    def derive_name(self) -> str:
        """The study's name, if the user gives none."""
        return f"{self.setup.plan.method}-{hash_values(json.dumps(self.sign(), sort_keys=True))[:8]}"


def match_stored(setup: Setup, name: str | None, stored: dict[str, Signature]) -> Search:
    """The search that a command asks for, given the stored studies' signatures by name.

    A study that is older than some of the method's parameters goes on with the values that it had without them.
    """
    current = Search(setup)
    if name is None and current.derive_name() in stored:
        return current
    for stored_name, signature in stored.items():
        older = _go_back_to(setup, signature)
        if older.sign() == signature and stored_name == (name or older.derive_name()):
            return older
    return current


def _go_back_to(setup: Setup, signature: Signature) -> Search:
    known = {*signature["search space"], *signature["settings"]}
    earlier = {}
    for key, param in setup.method.all_params().items():
        set_otherwise = key in setup.plan.overrides and setup.method.values[key] != param.before
        if key not in known and param.before is not None and not set_otherwise:
            earlier[key] = param.before
    return Search(setup.with_params(earlier), tuple(earlier))
