"""The methods that turn a draw's segments into a distance matrix."""
