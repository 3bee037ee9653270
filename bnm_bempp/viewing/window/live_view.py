"""Serve a plotter through PyVista's trame back end. Importing this needs the extra `notebook`.

The kernel renders, and the browser sends it the mouse, so every control of the window works as it is.
"""

import asyncio
import secrets
from collections.abc import Callable
from string import Template
from typing import Any
from uuid import uuid4

import nest_asyncio2
from trame.app import get_server
from trame.ui.html import DivLayout
from trame.widgets import client, html, vtk

try:
    from trame_pyvista.jupyter import build_url
    from trame_pyvista.widgets import PyVistaRemoteView
except ImportError:  # On Python 3.10, pip finds a PyVista that still holds these itself.
    from pyvista.trame.jupyter import build_url
    from pyvista.trame.views import PyVistaRemoteView

_SERVER = "bnm"  # Not PyVista's own, which may already listen on another interface.
_LOOPBACK = "127.0.0.1"
_SECRET = secrets.token_urlsafe(32)  # Without it, the server would admit anyone by wslink's public default.
_KEYS = ("Left", "Right")  # VTK and Vue both know them by these names.

_REPORT = Template("window.parent.postMessage({view: '$name', live: $live}, '*')")
_BEAT_MS = 400  # Between two questions to the kernel.
_PATIENCE_MS = 1000  # A kernel that takes longer to answer is busy, and the still is shown.
_OWN_WORK_MS = 20_000  # The same just after the user has acted in the view, which may take that long to draw.
# The page asks the kernel all the time whether it answers. It also asks for each frame of an animation, so
# that a page that is hidden or gone costs nothing. Vue 3's bare `get` would give a reference to the flag,
# which is always true.
_START = Template("""
trigger('${name}_open').then(async () => {
  let acted = -1 / 0;
  const act = (event) => { if (event.type != 'pointermove' || event.buttons) acted = window.Date.now(); };
  for (const kind of ['pointermove', 'pointerup', 'keydown']) window.addEventListener(kind, act, true);
  for (;;) {
    const isOwnWork = window.Date.now() - acted < 2 * $beat;
    const timer = window.setTimeout(() => $gone, isOwnWork ? $own_work : $patience);
    const isPlaying = trame.state.get('${name}_playing');
    if (!(await trigger(isPlaying ? '${name}_tick' : '${name}_beat'))) break;
    window.clearTimeout(timer);
    $live;
    if (!isPlaying) await new window.Promise((done) => window.setTimeout(done, $beat));
    await new window.Promise(window.requestAnimationFrame);
  }
})
""")


def _running_server() -> Any:
    """Start the kernel's server once, with only the widgets that the page uses.

    PyVista's own launcher loads every kind of view, and one of them downloads VTK's WebAssembly.
    """
    server = get_server(_SERVER)
    if server.running:
        return server
    vtk.initialize(server)
    server.cli.set_defaults(authKey=_SECRET)
    nest_asyncio2.apply()  # The cell runs in the kernel's event loop, and waits in it for the port.
    server.start(
        host=_LOOPBACK,
        port=0,
        backend="aiohttp",
        exec_mode="task",
        timeout=0,
        thread=True,
        open_browser=False,
        show_connection_info=False,
        disable_logging=True,
    )
    asyncio.get_event_loop().run_until_complete(server.ready)
    return server


class LiveView:
    """The page at `url` on the kernel's server. It answers by `name`, and a visit calls `on_open`."""

    def __init__(self, plotter: Any, on_open: Callable[[], None]) -> None:
        self._server = _running_server()
        self._interactor = plotter.iren.interactor
        # A saved notebook must not open another kernel's view that happens to have its port.
        self.name = name = f"bnm_{uuid4().hex}"
        self.url = f"{build_url(self._server, ui=name)}&secret={_SECRET}"
        self._server.trigger(f"{name}_open")(on_open)
        self._is_open = True
        self._server.trigger(f"{name}_beat")(lambda: self._is_open)
        self._server.trigger(f"{name}_tick")(self._tick)
        self._interactor.AddObserver("CreateTimerEvent", lambda *event: self._play(True))
        self._interactor.AddObserver("DestroyTimerEvent", lambda *event: self._play(False))
        self._interactor.SetTimerEventPlatformId(1)  # VTK takes 0 for a timer that could not be made.
        self._play(False)
        with DivLayout(self._server, template_name=name) as self._layout:
            self._add_page(plotter)

    def _add_page(self, plotter: Any) -> None:
        live, gone = (_REPORT.substitute(name=self.name, live=state) for state in ("true", "false"))
        keys = {f"v_on_keydown_{key.lower()}_prevent": (self._press, f"['{key}']") for key in _KEYS}
        with html.Div(
            style="position: fixed; inset: 0; outline: none",
            tabindex=0,
            v_on_pointerdown_capture="$event.currentTarget.focus({preventScroll: true})",
            **keys,
        ):
            # At any other ratio the menu, which is laid out in pixels, would move during a click.
            self._view = PyVistaRemoteView(plotter, interactive_ratio=1, still_ratio=1)
            times = {"beat": _BEAT_MS, "patience": _PATIENCE_MS, "own_work": _OWN_WORK_MS}
            start = _START.substitute(times, name=self.name, live=live, gone=gone)
            client.ClientTriggers(mounted=start, before_unmount=gone)

    def _play(self, playing: bool) -> None:
        with self._server.state as state:
            state[f"{self.name}_playing"] = playing

    def _tick(self) -> bool:
        if self._is_open:
            self._interactor.InvokeEvent("TimerEvent")
        return self._is_open

    def _press(self, key: str) -> None:
        self._interactor.SetKeySym(key)
        self._interactor.InvokeEvent("KeyPressEvent")

    def close(self) -> None:
        """Take the page away, which uncovers the still."""
        self._is_open = False
        self._play(False)
        with self._server.state, self._layout:  # Leaving the state sends the change to the browser.
            self._layout.root.clear()
