"""Matrices of spectral elements, which are never stored: their nodes are their quadrature points."""
