"""Kernel sums in two and three dimensions, by the multilevel splitting of Jiang and Greengard.

Points always have three coordinates here. In the plane, the first of them is 0.
"""
