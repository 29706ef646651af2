"""The failure that commands report without a traceback."""


class ServiceError(Exception):
    """Something outside the config stands in the way. The message says what, and what to do."""
