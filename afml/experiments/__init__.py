"""Training, tuning, tracking and the registry: the only code that imports MLflow, Optuna or Ray."""
