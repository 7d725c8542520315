"""Reading text, atomic writes, tensors on disk, and data that outgrows memory."""
