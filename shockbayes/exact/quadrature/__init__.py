"""A block of coupled rates on a tensor grid."""
