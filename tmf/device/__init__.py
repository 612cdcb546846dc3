"""The description of a device, and what follows from it alone."""
