"""`python -m afml`, which is how MLproject calls the command line."""

from afml.cli import main

if __name__ == "__main__":
    main()
