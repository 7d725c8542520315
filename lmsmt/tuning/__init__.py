"""Setting the log-linear weights on a development set."""
