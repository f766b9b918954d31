# Importing this starts an interactive shell on a real terminal, to type into.
import os, pty, select, sys, time

pid, terminal = pty.fork()
if pid == 0:
    os.execvpe("bash", ["bash", "--norc", "--noediting", "-i"], {**os.environ, "PS1": "prompt> "})
seen = ""


def expect(text):
    """Returns what came before the text."""
    global seen
    deadline = time.time() + 20
    while text not in seen:
        if not select.select([terminal], [], [], max(0, deadline - time.time()))[0]:
            sys.exit(f"no {text!r} in {seen!r}")
        seen += os.read(terminal, 4096).decode(errors="replace")
    before, _, seen = seen.partition(text)
    return before


def press(keys):
    os.write(terminal, keys.encode())


def leave():
    os.close(terminal)
    os.waitpid(pid, 0)
