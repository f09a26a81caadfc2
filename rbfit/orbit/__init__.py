"""A craft's orbit about the Earth, and what surrounds it there. NumPy only.

Dates are seconds of UTC from 1970, and vectors are in SI units and the axes of J2000.
"""
