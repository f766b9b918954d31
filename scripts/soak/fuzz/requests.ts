// Makes up the requests of a kernel that is only roughly sane, and damages some.
import { planOf, type Values } from "../../../protocol/fields.ts";
import type { Operation, Reply, RequestInput } from "../../../protocol/index.ts";
import { InHeader } from "../../../protocol/layouts/index.ts";
import { type OperationEntry, operations } from "../../../protocol/messages.ts";
import type { Random } from "../random.ts";

const NEVER_CHOSEN = ["INIT", "DESTROY", "UNKNOWN"];
const FAVOURED: Operation[] = ["LOOKUP", "CREATE", "MKDIR", "OPEN", "OPENDIR", "READ", "WRITE", "READDIRPLUS"];
const CHOICES = [
  ...(Object.keys(operations) as Operation[]).filter((name) => !NEVER_CHOSEN.includes(name)),
  ...Array.from({ length: 4 }, () => FAVOURED).flat(),
];
const NAMES = ["a", "b", "c", "d", "e", "user.a", "\udcff", "n".repeat(255), "n".repeat(1024)];
const SIZES = [0, 1, 100, 4096, 4096, 8192, 60_000];
const MODES = [0o100644, 0o106755, 0o040755, 0o010600];
const EDGES = [0, 1, 0x7f, 0x80, 0xffff, 0x1fffff, 0x200000, 0x7fffffff, 0x80000000, 0xffffffff];
const PAYLOAD = Buffer.from(Array.from({ length: 60_256 }, (_, index) => index % 251));
const UNIQUE = InHeader.getOffsetOf("unique");

interface Open {
  readonly nodeid: bigint;
  readonly fh: bigint;
}

/** Learns inodes and open files from the replies, so that most requests reach a handler. */
export class Requests {
  readonly #random: Random;
  readonly #inodes = [1n];
  readonly #opens: Open[] = [];

  constructor(random: Random) {
    this.#random = random;
  }

  learn(request: RequestInput, reply: Reply): void {
    const { body, open } = reply as { body?: Partial<Open>; open?: Open };
    const fh = (open ?? body)?.fh;
    if (body?.nodeid) this.#inodes.push(body.nodeid);
    if (fh !== undefined) this.#opens.push({ nodeid: body?.nodeid ?? BigInt(request.nodeid ?? 0), fh });
  }

  next(unique: bigint): RequestInput {
    const random = this.#random;
    const operation = random.pick(CHOICES);
    const { request: shape }: OperationEntry = operations[operation];
    const fields = shape.body ? planOf(shape.body).fields.map(({ name }) => name) : [];
    const [open, target] = [this.#open(), this.#open()];
    const usesHandle = fields.includes("fh") || fields.includes("fh_in");
    const known: Values = {
      ...Object.fromEntries(
        ["size", "offset", "length", "len", "off_in", "off_out"].map((name) => [name, random.pick(SIZES)]),
      ),
      fh: open.fh,
      fh_in: open.fh,
      fh_out: target.fh,
      nodeid_out: target.nodeid,
      newdir: this.#inode(),
      oldnodeid: random.pick(this.#inodes),
      mode: operation === "FALLOCATE" ? random.pick([0, 1, 3, 16]) : random.pick(MODES),
      flags: random.pick([0, 0, 1, 2, 2, 0o2002]),
      write_flags: random.below(8),
      valid: random.below(2048),
      whence: 3 + random.below(2),
      nlookup: 1,
      lk: { start: 0, end: 99, type: random.below(3) },
      unique: unique - 2n * BigInt(random.below(Math.min(Number(unique / 2n), 10))),
    };
    const body = Object.fromEntries(fields.filter((name) => name in known).map((name) => [name, known[name]]));
    const request: Values = { operation, unique, nodeid: usesHandle ? open.nodeid : this.#inode(), pid: 1 };
    if (shape.body) request.body = body;
    for (const [key, part] of Object.entries(shape)) {
      if (part === "name") request[key] = random.pick(NAMES);
      if (part === "forgets") request[key] = [{ nodeid: random.pick(this.#inodes), nlookup: 1 }];
      if (part !== "sizedBytes" && part !== "ioctlInput") continue;
      delete body.size;
      request[key] = PAYLOAD.subarray(random.below(256)).subarray(0, random.pick(SIZES));
    }
    return request as RequestInput;
  }

  /** Changes anything but the id, by which the reply is recognised. */
  damage(request: Buffer): Buffer {
    const random = this.#random;
    const length = random.pick([request.length, request.length, random.below(request.length), request.length + 8]);
    const bytes = Buffer.concat([request], length);
    if (length < InHeader.baseSize) return bytes;
    if (!random.oneIn(4)) bytes.writeUInt32LE(length, InHeader.getOffsetOf("len"));
    for (let count = random.below(4); count > 0; count--) {
      const at = random.below(Math.min(length, 160) - 3);
      if (random.oneIn(2)) bytes.writeUInt32LE(random.pick(EDGES), at & ~3);
      else bytes.writeUInt8(bytes.readUInt8(at) ^ (1 << random.below(8)), at);
    }
    request.copy(bytes, UNIQUE, UNIQUE, UNIQUE + 8);
    return bytes;
  }

  #inode(): bigint {
    return this.#random.oneIn(2) ? 1n : this.#random.pick(this.#inodes);
  }

  #open(): Open {
    return this.#random.pick(this.#opens.slice(-6)) ?? { nodeid: 1n, fh: 0n };
  }
}
