"""`lmsmt translate`: translating text with a system."""
