"""`lmsmt inspect`: showing how a file would be read."""
