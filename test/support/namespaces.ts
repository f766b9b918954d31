// Mount namespaces of a test's own.
import { createInterface } from "node:readline";
import { compiled } from "./compiled.ts";
import { start } from "./processes.ts";

/** Lets go of the other tests' mounts, which a new namespace has copies of. Only for one whose mounts are private. */
export const RELEASE_OTHERS = `grep -o ' /[^ ]*/fusewire-test-[^ ]*' /proc/self/mountinfo | tac | while read -r path; do
  umount --lazy --no-canonicalize --internal-only "$(printf %b "\${path//\\\\/\\\\0}")" 2>/dev/null || true; done`;

let agent = null;

async function startAgent(launcher) {
  agent ??= compiled("test/support/namespace-agent.ts");
  const node = [process.execPath, await agent];
  const { child, output } = start(launcher[0], [...launcher.slice(1), ...node]);
  const lines = createInterface(child.stdout)[Symbol.asyncIterator]();
  async function call(name, ...args) {
    child.stdin.write(`${JSON.stringify([name, ...args])}\n`);
    const line = await lines.next();
    if (line.done) throw new Error(`The agent ended:\n${output.stderr}`);
    const { value, error } = JSON.parse(line.value);
    if (error) throw Object.assign(new Error(), error);
    return value;
  }
  const enter = ["nsenter", `--target=${child.pid}`, "--mount"];
  const own = {
    pid: child.pid,
    /** The words before a command that is to run in the namespace. */
    enter,
    /** A new namespace that is a copy of this one. */
    copy: (propagation) => startAgent([...enter, "unshare", "--mount", `--propagation=${propagation}`]),
  };
  const names = await call("names");
  return { ...Object.fromEntries(names.map((name) => [name, (...args) => call(name, ...args)])), ...own };
}

/** A new private namespace, with a method for each function of `fusewire/mounts` and of namespace-agent.ts. */
export function ownNamespace() {
  return startAgent(["unshare", "--mount", "bash", "-c", `${RELEASE_OTHERS}; exec "$@"`, "agent"]);
}
