"""What each study puts on the page."""
