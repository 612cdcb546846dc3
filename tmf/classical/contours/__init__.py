"""The billiard on a Fermi contour that is not a circle."""
