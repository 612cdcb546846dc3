"""Lithography masks: GDSII, OASIS and DXF."""
