import { setTimeout as sleep } from "node:timers/promises";
import { expect, test } from "vitest";
import { errno, fromPaths, mirror } from "../../src/index.ts";
import { python } from "../support/clients.ts";
import { scratchDirectory } from "../support/mounts.ts";
import { describeWith } from "../support/needs.ts";
import { mountingWith, startPython, TRANSPORTS } from "./fast-paths.ts";

/** A rename of /d has to wait in the library for as long as a readlink of /d/link runs. */
function withSlowLink() {
  const seen = { reading: false, renamed: false, finish: () => {} };
  const filesystem = fromPaths({
    getattr({ path }) {
      if (path === "/e" && !seen.renamed) throw errno("ENOENT");
      return { mode: path.endsWith("link") ? 0o120777 : 0o40777 };
    },
    readlink: () =>
      new Promise((resolve) => {
        seen.reading = true;
        seen.finish = () => resolve("target");
      }),
    rename() {
      seen.renamed = true;
    },
  });
  return { seen, filesystem };
}

for (const [transport, wanted] of TRANSPORTS) {
  describeWith(wanted, `a client's signals over ${transport}`, () => {
    const mount = mountingWith({ transport });

    async function waitingRename(options = {}) {
      const { seen, filesystem } = withSlowLink();
      const mounted = await mount(filesystem, options);
      startPython(mounted.mountpoint, 'readlink("d/link")');
      await expect.poll(() => seen.reading, { timeout: 10_000 }).toBe(true);
      const client = startPython(
        mounted.mountpoint,
        `
        import resource; resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
        signal.signal(signal.SIGUSR1, lambda *_: None); signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGUSR2])
        c("rename", b"d", b"e")`,
      );
      await expect.poll(() => mounted.stats().pending, { timeout: 10_000 }).toBe(2);
      return { seen, client };
    }

    test("a caught, a blocked and a stopping one leave the library's wait alone", async () => {
      const { seen, client } = await waitingRename();
      for (const signal of ["SIGUSR1", "SIGUSR2", "SIGSTOP"]) client.child.kill(signal);
      await sleep(80);
      client.child.kill("SIGCONT");
      seen.finish();
      expect(await client.exited).toMatchObject({ status: 0, stderr: "" });
      expect(seen.renamed).toBe(true);
    });

    test.each(["SIGKILL", "SIGTERM", "SIGQUIT"])("%s ends the wait, even after a harmless one", async (signal) => {
      const { seen, client } = await waitingRename();
      client.child.kill("SIGUSR1");
      await sleep(30);
      client.child.kill(signal);
      expect(await client.exited).toMatchObject({ signal, stderr: "" });
      seen.finish();
      await sleep(10);
      expect(seen.renamed).toBe(false);
    });

    test("a wait for a lock restarts or fails as on a disk", async () => {
      const script = `
        import threading
        put("f"); signal.signal(signal.SIGALRM, lambda *_: None)
        whole = struct.pack("hhqqi4x", fcntl.F_WRLCK, 0, 0, 0, 0)
        for lock in lambda fd: c("flock", fd, fcntl.LOCK_EX), lambda fd: c("fcntl", fd, fcntl.F_OFD_SETLKW, whole):
          holder, waiter = create("f"), create("f"); lock(holder)
          signal.setitimer(signal.ITIMER_REAL, 0.02, 0.02)
          signal.siginterrupt(signal.SIGALRM, True); fails("EINTR", lock, waiter)
          signal.siginterrupt(signal.SIGALRM, False); threading.Timer(0.1, close, [holder]).start(); lock(waiter)
          signal.setitimer(signal.ITIMER_REAL, 0); close(waiter)`;
      await python(scratchDirectory(), script);
      await python((await mount(mirror(scratchDirectory(), { locks: true }))).mountpoint, script);
    });
  });
}
