import { OpenFlag } from "../../../protocol/call-flags.ts";
import type { Caller, Connection } from "../../filesystem/requests.ts";
import { Retries } from "./finding/retries.ts";
import type { HostRoot } from "./finding/root.ts";
import { type Volume, Volumes } from "./finding/volumes.ts";
import { Callers, type Rights } from "./rights.ts";

/** How one mount treats the host's files. */
export class Host {
  readonly callers = new Callers();
  readonly retries = new Retries();
  #volumes: Volumes | undefined;
  #connection: Partial<Connection> = {};

  init(connection: Connection): void {
    this.#connection = connection;
    this.callers.areChecked = connection.defaultPermissions ?? true;
  }

  get hasWritebackCache(): boolean {
    return this.#connection.writebackCache ?? false;
  }

  get volumes(): Volumes {
    this.#volumes ??= new Volumes();
    return this.#volumes;
  }

  /** What `fd` lies on, given the `volume` in its attributes. */
  volumeOf(root: HostRoot, volume: number, fd: number): Volume {
    return volume === root.stat.volume ? root : this.volumes.get(volume, fd);
  }

  /** As `Callers.rightsOn`, but it costs the server's own user nothing. */
  rightsFor(caller: Caller, root: HostRoot, volume: number, fd: number, changes: boolean): Rights {
    const { callers } = this;
    return callers.isLesser(caller)
      ? callers.rightsOn(this.volumeOf(root, volume, fd), fd, caller, changes)
      : undefined;
  }

  /** The flag to add to an open, if the mount's options say that reading is to move no access time. */
  atimeFlag(isDirectory: boolean): number {
    const { atime, diratime } = this.#connection;
    return atime === "noatime" || (isDirectory && diratime === false) ? OpenFlag.O_NOATIME : 0;
  }

  close(): void {
    this.retries.close();
    this.#volumes?.close();
    this.#volumes = undefined;
  }
}
