"""``python -m mosslike``."""

from mosslike.cli import run

if __name__ == "__main__":
    run()
