"""The dataset that both models return, and its files."""
