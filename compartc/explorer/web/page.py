"""One open page: it turns what the user does into choices, and shows the view that the worker makes of them."""

import re
import time
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from importlib.resources import files
from typing import Any

from bokeh import models as bk
from bokeh.document import Document
from bokeh.layouts import column, row
from bokeh.models.widgets.buttons import Button
from bokeh.models.widgets.groups import CheckboxGroup
from bokeh.models.widgets.inputs import Select, TextInput

from compartc.errors import ArgumentError
from compartc.explorer.state import Exploration
from compartc.explorer.views import Choices, Formula, Notice, View, traces_to_csv
from compartc.explorer.web import markup
from compartc.explorer.web.chart import CurveChart
from compartc.explorer.web.panel import Sliders, WidgetCallbacks, text_block
from compartc.explorer.worker import Worker
from compartc.explorer.workspace import Workspace
from compartc.studies.settings import STOCHASTIC_METHODS

_POLL_MS = 200
_IDLE_SECONDS = 0.4  # before work is announced, and of idleness before R0's formula is derived
_DOWNLOAD_JS = """
const [, name, text] = cb_obj.tags
const link = document.createElement("a")
link.href = URL.createObjectURL(new Blob([text], {type: "text/csv;charset=utf-8"}))
link.download = name
link.click()
setTimeout(() => URL.revokeObjectURL(link.href), 60000)
"""
_OFFLINE = "The explorer has stopped, or the connection was lost. Start it again if need be, and reload this page."


class Page:
    def __init__(self, document: Document, workspace: Workspace, worker: Worker) -> None:
        self._document, self._workspace, self._worker = document, workspace, worker
        self._exploration = Exploration(workspace)
        self._choices = Choices(scenario=workspace.scenario, stochastic=workspace.method in STOCHASTIC_METHODS)
        self._view = View()
        self._formulas: tuple[Formula, ...] = ()
        self._requested = self._shown = self._derived = 0  # serial numbers of requests
        self._since = time.monotonic()  # the last request or answer
        self._signatures, self._saving = workspace.signatures(), False
        self._closed = False
        self._callbacks = WidgetCallbacks()
        self._lay_out()
        document.add_periodic_callback(self._poll, _POLL_MS)
        document.on_session_destroyed(lambda context: setattr(self, "_closed", True))
        self._show_status("Starting…")
        self._request_view()

    def _lay_out(self) -> None:
        document, sheet = self._document, bk.InlineStyleSheet(css=markup.STYLE)
        self._status, self._errors = text_block(sheet, name="status"), text_block(sheet, name="errors")
        self._notices, self._table, self._r0_notes = (text_block(sheet) for _ in range(3))
        self._chart = CurveChart(list(self._workspace.sources))
        # Beside the table, notices can come and go without moving its numbers. In a narrow window they are above it.
        remarks = column(self._notices, self._r0_notes, styles={"flex": "1 1 260px", "min-width": "0"})
        self._table.update(sizing_mode=None, styles={"flex": "0 1 auto", "min-width": "min(100%, 340px)"})
        results = row(self._table, remarks, spacing=20, sizing_mode="stretch_width", name="results")
        results.styles = {"flex-wrap": "wrap-reverse", "align-items": "flex-end"}
        for root in (self._status, self._panel(sheet), self._errors, self._tools(), self._chart.layout, results):
            document.add_root(root)
        heading = ", ".join(self._workspace.sources)
        document.title = f"{heading} – compartc"
        document.template = files(__package__).joinpath("page.html").read_text(encoding="utf-8")  # type: ignore[assignment]
        document.template_variables["heading"] = heading
        # A server that was started anew knows nothing of this page's widgets, so reconnecting would only seem to work.
        document.config.update(reconnect_session=False, notify_connection_status=False)
        lost = {"errors": self._errors, "status": self._status, "text": markup.notices([Notice("error", _OFFLINE)])}
        document.js_on_event("connection_lost", bk.CustomJS(args=lost, code='errors.text = text; status.text = ""'))

    def _panel(self, sheet: bk.InlineStyleSheet) -> Any:
        self._scenario: Any = Select(title="Scenario", sizing_mode="stretch_width", margin=(0, 0, 12, 0), visible=False)
        self._sliders = Sliders(sheet, self._move, self._show_input_error)
        self._adder = TextInput(title="Add a slider", placeholder="an initial value or an element, by name")
        self._adder.update(sizing_mode="stretch_width", margin=(4, 0))
        self._callbacks.listen(self._scenario, "value", self._pick_scenario)
        self._callbacks.listen(self._adder, "value", self._add)
        return column(self._scenario, self._sliders.layout, self._adder, sizing_mode="stretch_width", name="panel")

    def _tools(self) -> Any:
        options: dict[str, Any] = {"margin": 0, "align": "end"}
        reset = Button(label="Reset sliders", **options)
        self._download = Button(label="Download CSV", disabled=True, **options)
        self._log = CheckboxGroup(labels=["Log scale"], margin=(0, 4, 5, 4), align="end")
        self._strata: dict[str, Any] = {}
        reset.on_click(lambda: self._request_view(moved={}))
        self._download.on_click(self._send_csv)
        self._download.js_on_change("tags", bk.CustomJS(code=_DOWNLOAD_JS))
        self._callbacks.listen(self._log, "active", lambda log: self._chart.show(self._view, bool(log)))
        stochastic = CheckboxGroup(
            labels=["Stochastic runs"], active=[0] * self._choices.stochastic, margin=(0, 4, 5, 4)
        )
        stochastic.update(align="end", name="stochastic")
        self._callbacks.listen(stochastic, "active", lambda active: self._request_view(stochastic=bool(active)))
        self._buttons = [reset, self._download, self._log, stochastic]
        self._bar = row(*self._buttons, spacing=8, sizing_mode="stretch_width", styles={"flex-wrap": "wrap"})
        self._bar.name = "tools"
        return self._bar

    def _move(self, key: str, value: float | None) -> None:
        others = {each: number for each, number in self._choices.moved.items() if each != key}
        self._request_view(moved=others if value is None else {**self._choices.moved, key: value})

    def _pick_scenario(self, name: str) -> None:
        """A slider that was moved would hide what the scenario does to its parameter, so it is reset."""
        sets = self._view.scenarios.get(name, frozenset())
        moved = {key: value for key, value in self._choices.moved.items() if key.partition("[")[0] not in sets}
        self._request_view(scenario=name or None, moved=moved)

    def _pick_level(self, index: str, level: str) -> None:
        levels = {**self._choices.levels, index: level}
        self._request_view(levels={name: each for name, each in levels.items() if each})

    def _add(self, text: str) -> None:
        if not text.strip():
            return
        try:
            self._workspace.require_settable(text.strip())
        except ArgumentError as error:
            self._show_input_error(str(error))
            return
        with self._callbacks.muted():
            self._adder.value = ""
        self._request_view(added=(*self._choices.added, text.strip()))

    def _show_input_error(self, message: str) -> None:
        self._show_errors(Notice("error", message))

    def _send_csv(self) -> None:
        name = re.sub(r"[^\w.-]+", "_", "-".join(self._workspace.sources)) + ("-stale" if self._view.stale else "")
        clicks = self._download.tags[0] + 1 if self._download.tags else 1  # the same text twice would be no change
        self._download.tags = [clicks, f"{name}.csv", traces_to_csv(self._chart.shown(), self._view.calendar)]

    def _request_view(self, **changes: Any) -> None:
        self._choices = replace(self._choices, **changes)
        if self._shown == self._requested:
            self._since = time.monotonic()
        self._requested += 1
        self._worker.submit(self, partial(self._compute, self._requested, self._choices))

    def _poll(self) -> None:
        signatures = self._workspace.signatures()
        if signatures != self._signatures:
            self._signatures, self._saving = signatures, True
        elif self._saving:  # the files have been still for a tick, so the editor has finished
            self._saving = False
            self._request_view()
        elif time.monotonic() - self._since < _IDLE_SECONDS:
            return
        elif self._shown < self._requested:
            self._show_status(f"{self._worker.status or 'Working'}…")
        elif self._derived < self._shown:
            self._derived = self._shown
            self._worker.submit(self, lambda: self._post(self._show_formulas, self._exploration.formulas()))

    def _compute(self, number: int, choices: Choices) -> None:
        """In the worker's thread, which may touch the document only through `_post`."""
        try:
            if not self._view.controls:  # the first solve may have to wait for the compiler
                self._post(self._show_controls, self._exploration.view(choices, solve=False))
            view = self._exploration.view(choices)
        except Exception as error:
            text = f"Internal error in compartc: {error!r}. The terminal has the details."
            self._post(self._show, number, self._view.failed(text))
            raise
        self._post(self._show, number, view)

    def _post(self, callback: Callable[..., None], *arguments: Any) -> None:
        if not self._closed:
            self._document.add_next_tick_callback(partial(callback, *arguments))

    def _show_status(self, text: str) -> None:
        self._status.text = markup.status(text)

    def _show(self, number: int, view: View) -> None:
        if number < self._shown:
            return
        self._view, self._shown, self._since = view, number, time.monotonic()
        self._formulas = tuple(each for each in self._formulas if each.version in view.versions)
        self._show_controls(view)
        self._chart.show(view, bool(self._log.active))
        self._download.disabled = not view.traces
        self._notices.text = markup.notices(each for each in view.notices if each.kind != "error")
        self._show_errors()
        self._show_formulas(self._formulas)

    def _show_controls(self, view: View) -> None:
        with self._callbacks.muted():
            self._show_pickers(view)
        self._sliders.show(view.controls, self._choices.moved)

    def _show_errors(self, *more: Notice) -> None:
        self._errors.text = markup.notices([*more, *(each for each in self._view.notices if each.kind == "error")])

    def _show_formulas(self, formulas: tuple[Formula, ...]) -> None:
        self._formulas = formulas
        self._table.text = markup.measures(self._view.summaries, formulas)
        self._r0_notes.text = markup.r0_notes(formulas)
        self._show_status("")

    def _show_pickers(self, view: View) -> None:
        chosen = self._choices.scenario
        names = dict.fromkeys([*view.scenarios, *([chosen] if chosen else [])])
        self._scenario.options = [("", "none: the file's own values"), *((name, name) for name in names)]
        self._scenario.update(value=chosen or "", visible=bool(names))
        self._strata = {index: self._strata.get(index) or self._level_picker(index) for index in view.indices}
        for index, picker in self._strata.items():
            picker.options = [("", "(total)"), *((level, level) for level in view.indices[index])]
            picker.value = level if (level := self._choices.levels.get(index)) in view.indices[index] else ""
        self._bar.children = [*self._buttons, *self._strata.values()]

    def _level_picker(self, index: str) -> Any:
        picker = Select(title=markup.without_tex(index), width=150, margin=0, align="end")
        self._callbacks.listen(picker, "value", partial(self._pick_level, index))
        return picker
