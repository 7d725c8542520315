"""The options and the work of each command. `lmsmt.cli` reads the command line, and prints the results."""
