"""Models in a finite basis, with any number of penalties (Wahba 1990, sections 7.1 and 11.3).

One pass over the rows gives their cross-products, and the search never sees n again. The columns
are scaled so that each penalty is the sum of squares of one group of coefficients.
"""
