"""Reading text, atomic writes, tensors on disk, and the error type that users see."""
