"""The searches, behind the protocol in `seeker`."""
