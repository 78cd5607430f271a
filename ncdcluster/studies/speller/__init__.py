"""The speller: spelling recordings, and the study of how well and how fast that goes."""
