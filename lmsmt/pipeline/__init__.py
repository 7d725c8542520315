"""The system directory, cached stages and experiments."""
