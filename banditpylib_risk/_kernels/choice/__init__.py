"""Choice models. Each is a closure that writes the `weights` of the outcomes on a shelf.

Weights are by rank, and are the outcomes' chances up to a common factor. A model keeps its own
numbers by product id, and `products` gives the id of each rank.
"""
