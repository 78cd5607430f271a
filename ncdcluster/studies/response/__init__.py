"""The response study: whether, when and where the conditions differ, and from how many trials."""
