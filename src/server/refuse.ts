import { InHeader } from "../../protocol/layouts/connection.ts";
import type { Channel, Region } from "../dispatch/channel.ts";
import type { Session } from "../dispatch/session.ts";

const UNIQUE = InHeader.getOffsetOf("unique");

/** Fails the request at `start` without dispatching it. */
export function refuse({ reply }: Session, { view }: Region, start: number, channel: Channel, error: number): void {
  reply.seal(view.getUint32(start + UNIQUE, true), view.getUint32(start + UNIQUE + 4, true), error, 0, undefined);
  channel.send(reply);
}
