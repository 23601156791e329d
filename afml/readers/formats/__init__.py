"""One module for each format. Each has a `FORMAT`, which is all that makes afml read it: see `afml.readers.contract`.

Every module here is imported to score any file, so each imports its libraries only where it opens one.
"""
