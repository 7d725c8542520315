"""`lmsmt rescore`"""
