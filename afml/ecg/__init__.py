"""Recordings and what can be said of them without a model: readers, labels, beats and signal quality."""
