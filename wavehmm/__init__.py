"""Damped semilinear waves in finely structured materials: FE-HMM and IMEX on FEniCSx."""
