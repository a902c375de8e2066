"""Real clicks and keys in the installed Firefox, through its Marionette protocol. Playwright needs a patched build."""

import json
import os
import shutil
import socket
import subprocess
import time
from contextlib import contextmanager

FIREFOX = shutil.which("firefox-esr") or shutil.which("firefox")
ENTER, CONTROL = "\ue007", "\ue009"


class Firefox:
    def __init__(self, stream):
        self.stream = stream
        self.receive()  # its greeting
        self.ask("NewSession")
        self.ask("SetTimeouts", implicit=30_000)

    def receive(self):
        length = b"".join(iter(lambda: self.stream.read(1).strip(b":"), b""))
        return json.loads(self.stream.read(int(length)))

    def ask(self, command, **parameters):
        message = json.dumps([0, 0, f"WebDriver:{command}", parameters])
        self.stream.write(f"{len(message)}:{message}".encode())
        self.stream.flush()
        _, _, error, result = self.receive()
        assert not error, error
        return result.get("value")

    def at(self, selector, command, **parameters):
        """A command to the first such element, once there is one."""
        (element,) = self.ask("FindElement", using="css selector", value=selector).values()
        return self.ask(command, id=element, **parameters)


@contextmanager
def firefox(profile):
    (profile / "user.js").write_text('user_pref("marionette.port", 0);\nuser_pref("network.dns.disabled", true);\n')
    words = [FIREFOX, "--headless", "--marionette", "--offline", "--no-remote", "--profile", profile]
    port = profile / "MarionetteActivePort"
    with subprocess.Popen(words, env=os.environ | {"HOME": str(profile)}) as job:
        try:
            for _ in range(900):
                if port.exists() and port.read_text():
                    break
                time.sleep(0.1)
            with (
                socket.create_connection(("127.0.0.1", int(port.read_text())), 90) as link,
                link.makefile("rwb") as stream,
            ):
                yield Firefox(stream)
        finally:
            job.kill()
