"""When shocks arrive: a family a file, and the one value that carries their parameters."""
