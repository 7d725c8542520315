"""For each command, its `Config` and a `main` that has the work done and prints the result."""
