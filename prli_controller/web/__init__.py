"""The HTTP side: routes, who may command, metrics, the page, and a client for them."""
