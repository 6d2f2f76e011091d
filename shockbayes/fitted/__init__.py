"""`Fit`, the one object that holds a fit and all that it was made from; and saved fits."""
