"""The paper's cases and experiments."""
