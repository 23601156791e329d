"""MLflow's store and its runs: reaching it, logging to it, and sharing it between processes."""
