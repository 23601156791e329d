"""Recordings and what can be said of them: labels, beats, signal quality, timelines and results."""
