"""Tuning: an Optuna study over a method's parameters."""
