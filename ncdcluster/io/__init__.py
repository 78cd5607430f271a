"""Text files, delimited tables and output paths, for all that read or write them."""
