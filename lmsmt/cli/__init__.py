"""The command line: Hydra, sweeps, help and printing."""
