"""Objects to compress: segments drawn, averaged, concatenated and encoded."""
