"""`lmsmt combine`: one translation from those of several systems."""
