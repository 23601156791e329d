"""Training: from a plan, through its folds, to a tested and registered model."""
