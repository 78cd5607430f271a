"""The study that scores every electrode alone, and so maps where the response is strong."""
