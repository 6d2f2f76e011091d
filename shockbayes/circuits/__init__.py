"""Record circuits, and the compiled kernel that evaluates them."""
