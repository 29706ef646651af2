"""The config file: its tables, reading it, and building a core from it."""
