"""The command line. Each command imports what it needs when it runs, so that `--help` waits for nothing."""

from collections.abc import Sequence


def main(args: Sequence[str] | None = None) -> None:
    """Run one command, and exit with its status."""
    from compartc.cli.app import build_app
    from compartc.cli.output import tolerate_any_text

    tolerate_any_text()
    build_app()(args, prog_name="compartc")
