"""What each release promised, in a folder of its number. CONTRIBUTING.md says how to add one.

This package uses only public names, so that it holds however the inside is rearranged. Its imports
are relative, because `write.py` runs it against a release's checkout, which has its own `tests`.
"""
