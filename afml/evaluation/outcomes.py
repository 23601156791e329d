"""One record's timeline held against its reference."""

from dataclasses import dataclass

import numpy as np

from afml.ecg.arrays import Bools, Floats, Ints
from afml.ecg.rhythm import Beats, Kind, Rhythm, is_af
from afml.ecg.timeline import Timeline
from afml.evaluation.ec57 import LEARNING_S, compare_episodes


@dataclass(frozen=True)
class Reference:
    """What is known of a record. `whole` marks one that has one label, not rhythm annotations."""

    name: str
    database: str
    patient: str
    duration_s: float
    rhythm: Rhythm
    whole: bool = False
    beats: Beats | None = None


@dataclass(frozen=True)
class Outcome:
    """A record as rows: one for each labelled second, or a single one if it has one label.

    `episode_counts` are EC57's, which leave out the first five minutes; `false_episodes` counts all the time.
    """

    reference: Reference
    truth: Bools
    called: Bools
    score: Floats
    kinds: Ints
    seconds: int
    usable_seconds: int
    episode_counts: dict[str, float]
    false_episodes: int

    @property
    def burden_error(self) -> float:
        """The share of the record called AF, less the true share."""
        return float(self.called.mean() - self.truth.mean())


def judge(reference: Reference, timeline: Timeline, episodes: Floats, flutter_is_af: bool = False) -> Outcome | None:
    """Compare a timeline and its episodes with the reference; None if no second is labelled.

    Unusable time counts as not AF. Sinus rhythm within 2 s of an ectopic beat counts as ectopy.
    """
    centres_s = np.arange(len(timeline)) + 0.5
    kinds = reference.rhythm.kinds_at(centres_s)
    known = kinds != Kind.UNKNOWN
    if not known.any():
        return None
    if reference.beats is not None:
        kinds[(kinds == Kind.SINUS) & reference.beats.near_ectopics(centres_s)] = Kind.ECTOPY

    stop_s = reference.duration_s if reference.duration_s < len(timeline) + 1 else len(timeline)
    true_episodes = reference.rhythm.episodes(stop_s, flutter_is_af)
    labelled = [known[int(onset_s) : int(offset_s) + 1].any() for onset_s, offset_s in episodes]
    episodes = np.reshape(episodes, (-1, 2))[np.array(labelled, bool)]
    if reference.whole:
        kinds, called, score = kinds[:1], np.array([len(episodes) > 0]), np.array([timeline.probability])
    else:
        kinds, called, score = kinds[known], timeline.af[known], timeline.p_af[known]
    return Outcome(
        reference=reference,
        truth=is_af(kinds, flutter_is_af),
        called=called,
        score=score,
        kinds=kinds,
        seconds=int(known.sum()),
        usable_seconds=int(timeline.usable[known].sum()),
        episode_counts=compare_episodes(true_episodes, episodes, stop_s if reference.whole else LEARNING_S, stop_s),
        false_episodes=int(compare_episodes(true_episodes, episodes, 0, stop_s)["detections_false"]),
    )


@dataclass(frozen=True)
class Rows:
    """Many outcomes' rows together. `patient` indexes `patients`."""

    truth: Bools
    called: Bools
    score: Floats
    weight: Floats
    kinds: Ints
    patient: Ints
    patients: list[str]
    unit: str


def pool(outcomes: list[Outcome]) -> Rows:
    """Join outcomes. Records with one label count once each or, beside annotated records, by their seconds."""
    by_record = all(outcome.reference.whole for outcome in outcomes)
    patients, owners = np.unique([outcome.reference.patient for outcome in outcomes], return_inverse=True)
    sizes = [len(outcome.truth) for outcome in outcomes]
    weights = [1.0 if by_record else outcome.seconds / len(outcome.truth) for outcome in outcomes]
    truth, called, score, kinds = (
        np.concatenate([getattr(o, name) for o in outcomes]) for name in ("truth", "called", "score", "kinds")
    )
    return Rows(
        truth,
        called,
        score,
        np.repeat(weights, sizes),
        kinds,
        owners.repeat(sizes),
        patients.tolist(),
        "record" if by_record else "second",
    )
