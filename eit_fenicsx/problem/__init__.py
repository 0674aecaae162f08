"""A user's problem, and the sections of a problem file."""
