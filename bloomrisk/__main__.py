"""`python -m bloomrisk`, for when the command is not on the PATH."""

from bloomrisk.cli import main

if __name__ == "__main__":
    main()
