"""Random draws of segments, their scores and tests, and the electrode study. The grid builds on them."""
