import type { Awaitable } from "../../filesystem/awaitable.ts";
import { RequestCaller } from "../pending/index.ts";
import type { Session } from "../session.ts";
import { releaseHandle } from "./closing.ts";

const teardowns = new WeakMap<Session, Promise<void>>();

/** Releases what the kernel left open, then calls `destroy`. It runs once, and only if `init` succeeded. */
export function tearDown(session: Session): Promise<void> {
  const teardown = teardowns.get(session) ?? run(session);
  teardowns.set(session, teardown);
  return teardown;
}

async function run(session: Session): Promise<void> {
  const nobody = new RequestCaller(0, 0, 0);
  for (const handle of session.handles.takeAll()) {
    releaseHandle(session, handle, nobody);
  }
  session.destroyed = true;
  const initialised = session.agreement !== undefined;
  // An open that finishes meanwhile adds its release.
  while (session.chores.size > 0) await Promise.all(session.chores);
  if (initialised) await destroy(session);
}

export function destroy(session: Session): Awaitable<void> {
  return session.chore("DESTROY", () => session.handlers.destroy());
}
