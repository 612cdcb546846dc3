"""The paper's figures and the textbook limits, redrawn and checked. Run ``python -m validation``."""
