"""Channels: their standard names, where they sit, and which of them are EEG."""
