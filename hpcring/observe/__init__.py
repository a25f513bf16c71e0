"""Running rings and measuring them: a batch of runs, its observables and records, and `simulate`."""
