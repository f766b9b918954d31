# Reviews `try -- npm install` from an interactive shell on a real terminal. The arguments start fusewire.
import os, shlex, subprocess, sys
from pseudoterminal import expect, leave, press

QUESTION = "[k]eep for later? "
command = shlex.join([*sys.argv[1:], "try", "--"])


def finish(keys, words, status):
    press(keys)
    expect(words)
    said = expect("prompt> ")
    press("echo status=$?\n")
    expect(f"status={status}")
    return said


def install():
    press(f"{command} npm install ../greet-1.0.0.tgz\n")
    expect("added 1 package")
    summary = expect(QUESTION)
    for line in ("added      node_modules/ (14 files, ", "modified   package.json"):
        assert line in summary, summary
    assert sorted(os.listdir()) == ["main.js", "package.json"], os.listdir()


install()
press("\nwhat\ns\n")
expect('+  "dependencies": {\r\n+    "greet": "file:../greet-1.0.0.tgz"')
expect("# Left out, added: node_modules/")
expect(QUESTION)
finish("d\n", "Discarded.", 0)
assert sorted(os.listdir()) == ["main.js", "package.json"] and "greet" not in open("package.json").read()

install()
finish("a\n", "Applied.", 0)
assert subprocess.check_output(["node", "main.js"]) == b"hello from greet\n"

# Job control works, what was typed meanwhile answers nothing, a file cannot drive the terminal, and Ctrl-C keeps.
press(f"""{command} sh -c 'printf "\\033[2Jhidden" > note; echo $((6 * 7))s; read word; echo got $word; exit 3'\n""")
expect("42s")
press("\x1a")
expect("Stopped")
expect("prompt> ")
press("fg\n")
expect("exit 3")
press("this\na\n")
expect("got this")
expect("failed with status 3")
expect(QUESTION)
press("diff\n")
expect("+\\x1b[2Jhidden")
expect(QUESTION)
said = finish("\x03", "The changes are kept", 3)
assert not os.path.exists("note")
press(next(line for line in said.splitlines() if "changes apply" in line) + "\n")
expect("Applied: 1 added.")
assert os.path.exists("note")
leave()
