"""``python -m mosslike``."""

from mosslike.cli import main

if __name__ == "__main__":
    main()
