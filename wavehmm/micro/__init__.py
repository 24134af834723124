"""The micro scale: from a material to its effective coefficients at given points."""
