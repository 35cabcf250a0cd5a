"""`python -m pfjax` is the command `pfjax`."""

from pfjax._cli.main import run

if __name__ == "__main__":
    run()
