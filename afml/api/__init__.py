"""The verbs of the loop, for Python. The command line is a thin layer over them."""
