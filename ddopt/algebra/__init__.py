"""Sparse linear algebra for the linear problems of a program, without any optimizer."""
