import { posix } from "node:path";
import { OpenFlag } from "../../../protocol/call-flags.ts";
import { Errno } from "../../../protocol/errno.ts";
import type { Operation, SuccessfulReply } from "../../../protocol/types.ts";
import { isDotName } from "../../dispatch/open-files/index.ts";
import { FileType } from "../../filesystem/attributes.ts";
import { errno } from "../../filesystem/errors.ts";
import { check } from "../../sys/descriptors.ts";
import type { Peer, Sendable } from "../../transport/peer.ts";
import type { Files } from "../driver.ts";
import { codeOf, KIB } from "../workloads.ts";

const ROOT = 1n;
const { O_WRONLY, O_CREAT, O_EXCL, O_DIRECTORY } = OpenFlag;

/** The untimed calls, as requests. */
export class LoopbackFiles implements Files {
  readonly #peer: Peer;
  readonly #readOnly: boolean;

  constructor(peer: Peer, readOnly: boolean) {
    this.#peer = peer;
    this.#readOnly = readOnly;
  }

  async stat(path: string): Promise<{ nodeid: bigint; mode: number; size: number }> {
    if (path === "" || path === ".") return { nodeid: ROOT, mode: FileType.directory, size: 0 };
    const { nodeid, attr } = (await this.#send({ operation: "LOOKUP", ...(await this.#place(path)) })).body;
    if (nodeid === 0n) check(-Errno.ENOENT, "LOOKUP");
    return { nodeid, mode: attr.mode, size: Number(attr.size) };
  }

  async mkdir(path: string) {
    // It is the kernel that enforces `ro`. Without a folder the benchmark writes nothing.
    if (this.#readOnly) throw errno("EROFS");
    await this.#send({ operation: "MKDIR", ...(await this.#place(path)), body: { mode: 0o700 } });
  }

  async touch(path: string) {
    const place = await this.#place(path);
    const mode = FileType.file | 0o600;
    const flags = O_WRONLY | O_CREAT | O_EXCL;
    try {
      const { body, open } = await this.#send({ operation: "CREATE", ...place, body: { mode, flags } });
      await this.#send({ operation: "RELEASE", nodeid: body.nodeid, body: { fh: open.fh, flags } });
    } catch (error) {
      if (codeOf(error) !== "ENOSYS") throw error;
      await this.#send({ operation: "MKNOD", ...place, body: { mode } });
    }
  }

  unlink(path: string) {
    return this.#remove("UNLINK", path);
  }

  rmdir(path: string) {
    return this.#remove("RMDIR", path);
  }

  async names(path: string): Promise<string[]> {
    const { nodeid } = await this.stat(path);
    const { fh } = (await this.#send({ operation: "OPENDIR", nodeid, body: { flags: O_DIRECTORY } })).body;
    const names: string[] = [];
    try {
      for (let offset: bigint | undefined = 0n; offset !== undefined; ) {
        const page: SuccessfulReply<"READDIR"> = await this.#send({
          operation: "READDIR",
          nodeid,
          body: { fh, offset, size: 32 * KIB },
        });
        names.push(...page.entries.map(({ name }) => name).filter((name) => !isDotName(name)));
        offset = page.entries.at(-1)?.off;
      }
    } finally {
      await this.#send({ operation: "RELEASEDIR", nodeid, body: { fh } });
    }
    return names;
  }

  /** The kernel never asks to remove a name that it has not found. */
  async #remove(operation: "UNLINK" | "RMDIR", path: string): Promise<void> {
    await this.stat(path);
    await this.#send({ operation, ...(await this.#place(path)) });
  }

  async #place(path: string): Promise<{ nodeid: bigint; name: string }> {
    return { nodeid: (await this.stat(posix.dirname(path))).nodeid, name: posix.basename(path) };
  }

  async #send<Name extends Operation>(request: Sendable<Name>): Promise<SuccessfulReply<Name>> {
    const caller = { uid: process.getuid?.(), gid: process.getgid?.(), pid: process.pid };
    const reply: { errno?: number | undefined } | undefined = await this.#peer.request<Name>({ ...caller, ...request });
    check(-(reply?.errno ?? 0), request.operation);
    return reply as SuccessfulReply<Name>;
  }
}
