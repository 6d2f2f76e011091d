"""A block of coupled rates as a signed mixture of gamma products, and draws from it."""
