"""The studies that cluster random draws of segments: the electrode study and the grid."""
