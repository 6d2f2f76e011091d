"""What release 0.1.0 (commit 3d3ca9b) promised. `write.py` says how the stored files were made."""
