"""The decoder and its searches. It knows no particular feature."""
