"""Links to plants, behind the protocol in `base`."""
