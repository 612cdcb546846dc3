"""The tile engine: nested dissection that solves each distinct tile once, on borders of a few smooth functions.

Sublattice A is eliminated from the start. What is left is (H² − E²)ψ = 0 on the B atoms, here called *sites*, where
each A atom is an *element* that adds |Σ ψ over its neighbours|² to H². That form is positive, so projecting it on
fewer functions can only raise a level and never invents a channel. Energies are in units of t0.
"""
