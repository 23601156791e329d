"""Running a model: the detector, the model folder, episodes, output files and the report."""
