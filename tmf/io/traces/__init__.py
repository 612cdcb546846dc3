"""Measured data, in the formats that instruments write."""
