"""From one recording to its segments: usable signals, breaks, filters, the window and cutting."""
