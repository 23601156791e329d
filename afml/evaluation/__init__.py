"""Metrics, EC57, the bootstrap and plots: arrays in, numbers and figures out."""
