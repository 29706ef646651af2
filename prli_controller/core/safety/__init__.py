"""What may be sent, and when: the limiter, the interlock and the modes."""
