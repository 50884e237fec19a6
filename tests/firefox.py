"""Firefox, by its protocol Marionette. Playwright drives only a Firefox of its own making."""

import contextlib
import json
import socket
import subprocess
import time

from helpers import system_program

_PREFERENCES = {"marionette.port": 0, "network.dns.disabled": True}


def _soon(find):
    deadline = time.monotonic() + 120
    while not (found := find()):
        assert time.monotonic() < deadline
        time.sleep(0.05)
    return found


class Tab:
    def __init__(self, stream):
        self._stream = stream
        self._read()
        self.send("NewSession")

    def _read(self):
        return json.loads(self._stream.read(int(b"".join(iter(lambda: self._stream.read(1), b":")))))

    def send(self, command, **arguments):
        text = json.dumps([0, 1, f"WebDriver:{command}", arguments]).encode()
        self._stream.write(b"%d:%s" % (len(text), text))
        self._stream.flush()
        *_, error, answer = self._read()
        assert not error, error
        return answer.get("value")

    def find(self, selector):
        return self.send("FindElement", using="css selector", value=selector).popitem()[1]

    def click(self, selector):
        self.send("ElementClick", id=self.find(selector))

    def wait_for(self, selector, text):
        script = "return document.querySelector(arguments[0])?.textContent ?? ''"
        _soon(lambda: text in self.send("ExecuteScript", script=script, args=[selector]))


@contextlib.contextmanager
def firefox(folder):
    lines = (f"user_pref({json.dumps(name)}, {json.dumps(own)});" for name, own in _PREFERENCES.items())
    (folder / "user.js").write_text("\n".join(lines))
    command = [system_program("firefox-esr"), "--headless", "--marionette", "--profile", folder]
    port_file = folder / "MarionetteActivePort"
    with subprocess.Popen(command) as process:
        try:
            port = int(_soon(lambda: port_file.exists() and port_file.read_text()))
            with socket.create_connection(("127.0.0.1", port)) as link, link.makefile("rwb") as stream:
                yield Tab(stream)
        finally:
            process.terminate()
