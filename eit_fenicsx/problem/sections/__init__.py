"""The sections of a problem file, as checked records. They read no file."""
