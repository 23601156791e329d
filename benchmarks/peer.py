"""An outside 1-D network on afml's split and yardstick: `python -m benchmarks.peer DATA EXTERNAL_DATA SECONDS`.

It needs `pip install deepecgkit`, which afml itself does not. The network is that library's KanResWideX, untrained
and at its default size. It sees 10 s windows at 125 Hz, and gets afml's lead choice, quality gate and calibration.
"""

import json
import sys
import time

import numpy as np
import torch
from deepecgkit.models import KanResWideX

from afml.datasets.dataset import load_dataset
from afml.datasets.record import Record
from afml.datasets.splits import split_patients
from afml.ecg.beats import BEAT_FS
from afml.ecg.blocks import Block
from afml.evaluation.summary import summarise
from afml.experiments.evaluate.predictions import decide, judge_predictions, predict_records
from afml.experiments.features.corpus import attach_features
from afml.methods import Method, Units
from afml.scoring.detector import Detector

WINDOW_S, BATCH = 10, 32


class Windows(Method):
    """The cleaned signal in standardised windows."""

    def extract(self, block: Block) -> Units:
        onset_s, windows = block.cut_windows(block.clean_mv, BEAT_FS, WINDOW_S)
        return Units(onset_s, onset_s + WINDOW_S, windows / (windows.std(axis=1, keepdims=True) + 1e-9))

    def build_network(self, examples):
        return KanResWideX(input_channels=1, output_size=2)


def train(method: Method, records: list[Record], seconds: float) -> tuple[torch.nn.Module, int]:
    """Adam on a cosine schedule, with balanced classes and random polarity, until the time is up."""
    torch.manual_seed(0)
    rng = np.random.default_rng(0)
    examples = method.select(attach_features(records, method), rng, training=True)
    network, chances = method.build_network(examples), 1 / np.bincount(examples.labels)[examples.labels]
    optimizer, started, seen = torch.optim.Adam(network.parameters()), time.monotonic(), 0
    while (done := (time.monotonic() - started) / seconds) < 1:
        optimizer.param_groups[0]["lr"] = 2e-3 * min(20 * done + 0.05, (1 + np.cos(np.pi * done)) / 2)
        windows, labels = examples.take(rng.choice(len(examples), BATCH, p=chances / chances.sum()))
        windows *= rng.choice((-1, 1), (BATCH, 1))
        optimizer.zero_grad()
        torch.nn.functional.cross_entropy(
            network(torch.tensor(windows)[:, None]), torch.tensor(labels).long()
        ).backward()
        optimizer.step()
        seen += BATCH
    return network.eval(), seen


def main(data: str, external: str, seconds: str) -> None:
    """Print the metrics on the test patients and on the external data."""
    method, split = Windows(), split_patients(load_dataset(data).records, 1)
    network, seen = train(method, split.training(0), float(seconds))
    torch.set_grad_enabled(False)
    detector = Detector(method, lambda windows: network(torch.tensor(windows)[:, None]).softmax(1).numpy())
    decision = decide(predict_records(detector, split.validation(0), native=False)[0], False)
    report = {"parameters": sum(weights.numel() for weights in network.parameters()), "examples_seen": seen}
    for name, records in (("test", split.test()), (external, load_dataset(external).records)):
        summary = summarise(judge_predictions(predict_records(detector, records, native=False)[0], decision, False))
        report[name] = {"metrics": summary.metrics, "databases": summary.databases}
    print(json.dumps(report, indent=1))


if __name__ == "__main__":
    main(*sys.argv[1:])
