"""Work on several cores, devices or machines."""
