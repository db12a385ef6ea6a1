"""`compartc explore`."""

from typing import Annotated

from compartc.cli import options as o
from compartc.cli import parsing


def explore(
    files: o.Files,
    *,
    values: o.ValueOptions,
    until: o.Until = None,
    method: o.Method = "auto",
    port: Annotated[
        int | None, o.option("--port", "N", "The port (default: 5006, or else a free one).", min=0, max=65535)
    ] = None,
    no_browser: Annotated[bool, o.flag("--no-browser", "Only print the address.")] = False,
    data: o.Data = None,
    observe: o.Observe = None,
    reading: o.ReadingOptions,
) -> None:
    """Open a local page with a slider for each parameter.

    The page updates whenever a file is saved. Ctrl-C stops the server.
    """
    from compartc.explorer.server import serve

    o.require_data(data, observe, reading)
    cases = {"data": data, "observe": parsing.parse_observe(observe) or None, "reading": reading.keywords()}
    serve(files, port=port, open_browser=not no_browser, until=until, method=method, **cases, **values.keywords())
