"""`--help`, which is written from the dataclasses of the options."""
