"""`lmsmt detect-errors`"""
