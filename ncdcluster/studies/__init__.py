"""The study file, and each study as cells, a pure function of a cell, and a result schema."""
