"""The load vectors of the nonlinearity and the source."""
