"""Compiling a study into a Program: error draws in, outputs out."""
