"""Readers of the files that users bring: device files, lithography masks and measured traces."""
