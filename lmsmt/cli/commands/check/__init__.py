"""`lmsmt check`: finding the faults of a feature in seconds."""
