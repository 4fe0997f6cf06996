"""The kinds of particle, rigid bodies, and what keeps solid ones apart."""
