"""`lmsmt detect-errors`: training and using a detector of wrong words."""
