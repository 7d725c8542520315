"""The cache, and a module for each kind of stage that goes into a system."""
