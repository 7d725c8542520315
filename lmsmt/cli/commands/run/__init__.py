"""`lmsmt run`: one experiment, or a table of variants."""
