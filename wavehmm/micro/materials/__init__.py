"""From a `Material` to its phases' values and to where they lie in the unit cell."""
