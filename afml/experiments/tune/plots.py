"""The pictures and the list of trials that a study's run keeps."""

from pathlib import Path

import optuna
from optuna.trial import TrialState

from afml.evaluation import plots
from afml.experiments.tracking import artifacts
from afml.experiments.tune.study import RUN_ID


def write_study_plots(folder: Path, study: optuna.Study) -> None:
    """Write `history.png`, `importance.png` and `trials.json`."""
    complete = study.get_trials(states=[TrialState.COMPLETE])
    numbers, values = [trial.number for trial in complete], [trial.value or 0.0 for trial in complete]
    figure, (axes,) = plots.new_figure(f"{study.study_name}: history", width=7)
    pruned = study.get_trials(states=[TrialState.PRUNED])
    axes.plot(numbers, values, "o", label="complete")
    axes.plot(
        [t.number for t in pruned],
        [t.value or 0.0 for t in pruned],
        "x",
        color="grey",
        label="pruned, on the folds it ran",
    )
    axes.step(numbers, [max(values[: index + 1]) for index in range(len(values))], where="post", label="best so far")
    axes.set(xlabel="trial", ylabel="out-of-fold F1")
    axes.xaxis.get_major_locator().set_params(integer=True)  # type: ignore[call-arg]
    axes.legend()
    artifacts.write_figure(folder / "history.png", figure)

    differ = len(set(values)) > 1
    importances = optuna.importance.get_param_importances(study) if differ else dict.fromkeys(complete[0].params, 0.0)
    title = "importance of each parameter" if differ else "importance: the trials do not differ yet"
    artifacts.write_figure(folder / "importance.png", plots.plot_bars(importances, title))
    trials = [
        {
            "number": t.number,
            "state": t.state.name,
            "f1": t.value,
            "params": t.params,
            "run_id": t.user_attrs.get(RUN_ID),
        }
        for t in study.trials
    ]
    artifacts.write_json(folder / "trials.json", {"trials": trials, "importances": importances})
