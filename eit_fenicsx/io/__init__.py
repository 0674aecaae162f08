"""Problem files, readers, results and checkpoints."""
