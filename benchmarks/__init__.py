"""Measurements of speed and accuracy. Nothing here is a test, and nothing here ships in the wheel."""
