"""`lmsmt combine`"""
