"""Which objects there are, and which of them make good landmarks."""
