"""What to compute, where to compute it, and keeping what is done."""
