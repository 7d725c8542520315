"""What is printed when a command has done its work. Each function gets its options and its outcome."""
