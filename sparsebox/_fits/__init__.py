"""Least-squares fits: their matrices, and the best point of a solve."""
