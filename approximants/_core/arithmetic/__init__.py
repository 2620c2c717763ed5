"""Vector exp, double-double numbers, working precisions, roots and Gauss rules."""
