"""`python -m compartc`."""

from compartc.cli import main

if __name__ == "__main__":
    main()
