"""`python -m streams` is `pif`."""

from streams.cli import main

if __name__ == "__main__":
    main()
