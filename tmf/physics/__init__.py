"""The equations that both models share."""
