"""The passes of a product: the far field, the near field, and the guard on their error."""
