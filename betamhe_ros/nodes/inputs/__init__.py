"""Subscriptions that take more than an `Inbox`: TF, large clouds, and returns."""
