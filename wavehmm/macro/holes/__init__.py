"""Pores that the domain's mesh meets: their removal, the loads on what is left, and what it misses."""
