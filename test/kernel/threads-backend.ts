// The example, with requests that show which thread serves them, wait, or kill that thread.
import { once } from "node:events";
import { threadId } from "node:worker_threads";
import threads, { shared as sharedFiles } from "../../examples/threads.ts";

export const shared = () => ({ files: sharedFiles(), arrivals: new Int32Array(new SharedArrayBuffer(4)) });

const withExit = (inner) => ({
  ...inner,
  lookup: (request) => (request.name === "exit" ? process.exit(3) : inner.lookup(request)),
});

export default (options, { files, arrivals }) => ({
  ...withExit(threads({}, files)),
  ...(options.forget && { forget() {} }),

  /** Holds this thread until another has the same request, and names it. */
  listxattr() {
    if (Atomics.add(arrivals, 0, 1) === 0) Atomics.wait(arrivals, 0, 1, 10_000);
    Atomics.notify(arrivals, 0);
    return [`user.${threadId}`];
  },

  async getxattr({ name, caller }) {
    if (name === "user.crash") await new Promise(() => setTimeout(() => JSON.parse("crash")));
    if (name !== "user.wait") return undefined;
    const aborted = once(caller.signal, "abort");
    process.kill(caller.pid, "SIGUSR1");
    // While this thread is held, another reads the interrupt.
    Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 20);
    await aborted;
    throw caller.signal.reason;
  },
});
