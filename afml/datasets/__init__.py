"""Labelled data: the catalogue, downloads, users' folders, patient identity, splits and the simulator."""
