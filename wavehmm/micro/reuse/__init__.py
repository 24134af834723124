"""Few solves for many points: equal cell problems, interpolation between them, and the cache."""
