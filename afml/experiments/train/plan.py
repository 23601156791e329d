"""What a training is asked to do, and that request made concrete: a method, a dataset and its split."""

import logging
from collections.abc import Mapping
from dataclasses import dataclass, field, replace

from afml.datasets import splits
from afml.datasets.catalogue import DEMO
from afml.datasets.dataset import Dataset, load_dataset
from afml.errors import UsageError
from afml.experiments.features.corpus import attach_features, can_learn, insist_on_signals
from afml.methods import find_method
from afml.methods.contract import Curves, Method
from afml.methods.params import Value

log = logging.getLogger(__name__)

SPLITS = ("patient", "segment", "paper")
DEFAULT_FOLDS = 3
MOST_SEED = 2**31 - 1


@dataclass(frozen=True)
class Plan:
    """A request to train. One fold is one validation set, whose model is kept; none leaves the threshold at 0.5."""

    method: str
    data: str = DEMO
    preset: str = "quick"
    split: str = "patient"
    folds: int = DEFAULT_FOLDS
    seed: int = 0
    overrides: Mapping[str, Value] = field(default_factory=dict)
    test_share: float = splits.TEST_SHARE
    validation_share: float = splits.VALIDATION_SHARE

    def build_method(self) -> Method:
        """The method with this plan's parameters, which are checked."""
        if self.split not in SPLITS:
            raise UsageError(f"--split must be one of {', '.join(SPLITS)}, not {self.split!r}")
        if not 0 <= self.test_share < 1:
            raise UsageError(f"--test-share must be at least 0 and under 1, not {self.test_share:g}")
        if self.folds < 0 or not 0 <= self.seed <= MOST_SEED:
            raise UsageError(f"folds must be at least 0, and seed from 0 to {MOST_SEED}")
        return find_method(self.method)(self.preset, self.overrides)


@dataclass(frozen=True)
class Setup:
    """A plan with its data read and split. `curves` show how any parameters were estimated."""

    plan: Plan
    method: Method
    dataset: Dataset
    split: splits.Split
    curves: Curves = field(default_factory=dict)

    def with_params(self, params: Mapping[str, Value]) -> "Setup":
        """The same data and split, with some parameters changed."""
        plan = replace(self.plan, overrides={**self.plan.overrides, **params})
        return replace(self, plan=plan, method=type(self.method)(plan.preset, {**self.method.values, **params}))


def prepare(plan: Plan, dataset: Dataset | None = None) -> Setup:
    """Read and split the data. The split is of the whole dataset, so it is the same for every method."""
    method = plan.build_method()
    dataset = dataset or load_dataset(plan.data)
    insist_on_signals(plan.method, method, dataset.records)
    published = method.published_folds.get(dataset.name)
    if plan.split == "segment":
        log.warning("a segment split has every patient on both sides: its figures will not hold on new patients")
        split = splits.split_segments(
            dataset.records, plan.folds, method.segment_s, plan.test_share, plan.validation_share
        )
    elif plan.split == "patient":
        split = splits.split_patients(dataset.records, plan.folds, plan.test_share)
        if published:
            log.info(
                "this is the split that all methods share; `--split paper` uses the paper's folds of %s", dataset.name
            )
    elif published:
        split = splits.split_published(dataset.records, published)
    else:
        raise UsageError(f"{plan.method} has no published folds for {dataset.name}")
    split = replace(split, records=[record for record in split.records if can_learn(method, record)])
    curves = method.estimate_params(attach_features(split.training(), method, compute=False))
    return Setup(plan, method, dataset, split, curves)
