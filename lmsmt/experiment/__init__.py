"""Building a system from text as cached stages, and reporting on it."""
