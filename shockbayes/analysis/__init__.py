"""One call from the data to the answer."""
