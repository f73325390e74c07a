"""The ridge problem of a finite basis beside factors with many levels, by block elimination.

The coefficients are in three runs: the basis's; those of any crossed factors; and the blocked
ones, whose cross-products are block diagonal. The first two are the border. Eliminating the blocks
leaves a dense matrix of the border's size, so the work is linear in the largest factor's levels.
"""
