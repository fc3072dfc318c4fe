"""Lets Python under Wine call Linux's Zig, to compile for Windows.

Zig's own build for Windows needs a kind of file lock that Wine 8 lacks.

    python zig_for_wine.py FILE              on Linux: serves on loopback, and writes its port into FILE
    python zig_for_wine.py FILE cc ARGS      under Wine: stands in for `zig cc`, or likewise for `zig c++`
"""

import os
import re
import subprocess
import sys
import threading
from multiprocessing.connection import Client, Connection, Listener
from pathlib import Path

KEY = os.environ["ZIG_FOR_WINE_KEY"].encode()  # so that nobody else on this machine can use the server


def on_linux(word: str) -> str:
    """Turn a path of Wine's, or an option that ends in one, into the path of the same file."""
    found = re.fullmatch(r"(-I)?([A-Za-z]):[\\/](.*)", word)
    if not found:
        return word
    drive = Path(os.environ["WINEPREFIX"], "dosdevices", f"{found[2].lower()}:")
    return (found[1] or "") + str(drive / found[3].replace("\\", "/"))


def compile_for(connection: Connection) -> None:
    with connection:
        folder, language, *words = connection.recv()
        command = [sys.executable, "-m", "ziglang", language, "-target", "x86_64-windows-gnu", *map(on_linux, words)]
        done = subprocess.run(command, cwd=on_linux(folder), capture_output=True)
        connection.send((done.returncode, done.stdout, done.stderr))


if len(sys.argv) == 2:
    listener = Listener(("127.0.0.1", 0), authkey=KEY, backlog=16)
    Path(sys.argv[1]).write_text(str(listener.address[1]))
    while True:
        threading.Thread(target=compile_for, args=(listener.accept(),)).start()

with Client(("127.0.0.1", int(Path(sys.argv[1]).read_text())), authkey=KEY) as server:
    server.send([os.getcwd(), *sys.argv[2:]])
    status, output, errors = server.recv()
sys.stdout.buffer.write(output)
sys.stderr.buffer.write(errors)
sys.exit(status)
