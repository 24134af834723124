"""Time schemes for M u″ + B u′ + A u = g(t, u, u′) + f(t). They never hear of cell problems."""
