import type { Awaitable } from "../filesystem/awaitable.ts";
import { RequestCaller } from "./caller.ts";
import { releaseHandle } from "./operations/closing.ts";
import type { Session } from "./session.ts";

const teardowns = new WeakMap<Session, Promise<void>>();

/** Releases what the kernel left open, then calls `destroy`. It runs once, and only if `init` succeeded. */
export function tearDown(session: Session): Promise<void> {
  const teardown = teardowns.get(session) ?? run(session);
  teardowns.set(session, teardown);
  return teardown;
}

async function run(session: Session): Promise<void> {
  const nobody = new RequestCaller(0, 0, 0);
  const releases: Awaitable<void>[] = [];
  for (const [id, handle] of session.handles.entries()) {
    session.handles.delete(id);
    releases.push(releaseHandle(session, handle, nobody));
  }
  session.destroyed = true;
  await Promise.all([...releases, ...session.chores]);
  if (session.agreement) await session.chore("DESTROY", () => session.handlers.destroy());
}
