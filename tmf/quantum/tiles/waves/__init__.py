"""The scattering states inside the tiles, and the current and the density that they carry.

Once the last tile is solved, each tile's kept amplitudes give its inner ones, and so those that its halves keep. This
goes down to tiles of a pixel's size, whose current and density follow from their complements. Energies are in units of
t0, lengths are in lattice constants, and each state carries a current of t0/ħ. The manual's "Maps" has the method.
"""
