import { encodeRequest } from "../../../protocol/codec.ts";
import { Errno } from "../../../protocol/errno.ts";
import type { RequestInput } from "../../../protocol/types.ts";
import type { Filesystem } from "../../filesystem/filesystem.ts";
import type { TraceHeader } from "../../recording/index.ts";
import { LIVE } from "./dialects.ts";
import type { Judge } from "./judge.ts";
import type { Live } from "./live.ts";
import type { Node } from "./nodes.ts";
import type { Tally } from "./result.ts";
import type { Step } from "./step.ts";
import { errorOf, type Id, IN, setU64, u32 } from "./wire.ts";

/** Yields each live request and gets its reply, which lasts until the next yield. */
export type Play<Result = void> = Generator<Buffer, Result, Buffer>;

/** Carries out one recorded request on the inode that it names, and judges the outcome. */
export type Player = (stage: Stage, step: Step, node: Node) => Play;

/** What the players of one replay share. */
export interface Stage {
  readonly header: TraceHeader;
  readonly filesystem: Filesystem;
  readonly live: Live;
  readonly judge: Judge;
  readonly tally: Tally;
  readonly nodes: Map<Id, Node>;
}

export function skip({ tally }: Stage, step: Step, reason: string): void {
  tally.notSent.add(step.name, reason);
}

/** The recorded request, addressed to a live inode. */
export function addressed({ request }: Step, inode: number): Buffer {
  setU64(request, IN.nodeid, inode);
  return request;
}

/** A request of the replay's own, made by the step's caller. It shares the step's id, so one interrupt serves both. */
export function onBehalf({ request, unique }: Step, input: RequestInput): Buffer {
  const caller = { uid: u32(request, IN.uid), gid: u32(request, IN.gid), pid: u32(request, IN.pid) };
  return encodeRequest({ ...input, ...caller, unique }, LIVE);
}

/** A backend that numbers hard links apart loses an inode with its name. Moves on to another name, if there is one. */
export function switchedAlias(node: Node, reply: Buffer): boolean {
  const [alias] = node.aliases ?? [];
  if (alias === undefined || (errorOf(reply) !== Errno.ENOENT && errorOf(reply) !== Errno.ESTALE)) return false;
  node.switchTo(alias, false);
  return true;
}
