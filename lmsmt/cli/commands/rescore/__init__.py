"""`lmsmt rescore`: adding features to n-best lists, and choosing again."""
