# Types into an interactive shell on a real terminal. The arguments are the words up to and including "run".
import os, shlex, sys, time

COMMAND = """
import os, select, signal, sys
count = 0
def interrupted(*_):
    global count
    count += 1
    with open("mnt/count", "w") as file: file.write(str(count))
    os.write(1, f"interrupt {open('mnt/count').read()}\\n".encode())
signal.signal(signal.SIGINT, interrupted)
print("terminal", os.tcgetpgrp(0) == os.getpgrp(), os.getppid(), "waiting", flush=True)
# Python runs no handler for a signal that comes just before it blocks.
while not select.select([0], [], [], 0.05)[0]: pass
print("read", input().upper(), os.listdir("mnt"), count, flush=True)
sys.exit(7)
"""

os.environ["COMMAND"] = COMMAND
from pseudoterminal import expect, leave, press

run = shlex.join(sys.argv[1:])
expect("prompt> ")
press(f'{run} memory mnt -- python3 -c "$COMMAND"\n')
expect("terminal True")
supervisor = int(expect("waiting"))
for count in (1, 2):
    press("\x03")
    expect(f"interrupt {count}")
    time.sleep(0.2)
# One that is sent to the supervisor alone is passed on, although it is in the foreground.
os.kill(supervisor, 2)
expect("interrupt 3")
for _ in range(2):
    press("\x1a")
    expect("Stopped")
    expect("prompt> ")
    press("fg\n")
    expect("python3")
    time.sleep(0.2)
press("typed\n")
expect("read TYPED ['count'] 3")
expect("prompt> ")
press("echo status=$?\n")
expect("status=7")

press(f"{run} memory mnt -- sh -c 'echo $((6 * 7))s; exec sleep 60'\n")
expect("42s")
press("\x03")
expect("prompt> ")
press("echo status=$?\n")
expect("status=130")

# A shell inside takes the terminal for jobs of its own, and gives it back.
press(f"{run} memory mnt -- env PS1=inner$((1 + 1)) bash --norc --noediting -i\n")
expect("inner2")
press("sh -c 'echo $((6 * 7))s; exec sleep 60'\n")
expect("42s")
press("\x1a")
expect("Stopped")
expect("inner2")
press("disown; exit 5\n")
expect("prompt> ")
press("echo status=$?\n")
expect("status=5")
leave()
