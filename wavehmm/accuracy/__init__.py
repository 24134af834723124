"""How well the mesh and the steps carry a problem's waves. docs/accuracy.md describes the method."""
