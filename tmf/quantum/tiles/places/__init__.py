"""The tile engine with a potential. A step of the plan is now a *kind* of tile, and stands at many *places*.

With the local energy ε = E − V, eliminating sublattice A leaves (h†ε⁻¹h − ε)ψ = 0 on the sites. A kind's complement is
a smooth function of ε over the tile, so it is solved at a few places, and at the others it is combined from those.
Energies are in units of t0 and lengths in lattice constants. The manual's "Tiles with a potential" has the method.
"""
