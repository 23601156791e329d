"""A dataset's records as a method's features, and the cache that keeps them."""
