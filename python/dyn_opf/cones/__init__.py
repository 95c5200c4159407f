"""Cone-surface programs, wedges, rotate-and-fold, cuts and errors. Knows no grid."""
