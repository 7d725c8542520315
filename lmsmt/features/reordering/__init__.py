"""Models of the order in which two spans are translated."""
