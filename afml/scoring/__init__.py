"""Running a model: the model folder, the detector and its decision, the job and its outputs."""
