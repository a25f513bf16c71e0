"""From a config to finished runs: the grid, the master and its workers, stopping and resuming."""
