// Opens an upper directory, and the directory that it lay over.
import { Errno } from "../../protocol/errno.ts";
import { quote } from "../../protocol/names.ts";
import { InodeNumbers } from "../backends/host/finding/numbers.ts";
import { HostRoot } from "../backends/host/finding/root.ts";
import { dismissDeputy } from "../backends/overlay/deputy/own-files.ts";
import { Layer, openToRead } from "../backends/overlay/layers/layer.ts";
import { hasLaterFormat } from "../backends/overlay/layers/markers.ts";
import { hasJournal, Upper } from "../backends/overlay/layers/upper.ts";
import { unlessFailing } from "../filesystem/errors.ts";
import { readMountinfo } from "../mount/mountinfo.ts";
import { close, closing } from "../sys/files.ts";
import { lockFile } from "../sys/locks.ts";
import { requireLinux } from "../sys/native.ts";
import { ChangesError, trying, UnusableInput } from "./errors.ts";
import { identityOf, isWithin, placeOf } from "./files.ts";
import { hasRecord, hasRecords } from "./records.ts";

export interface Sides {
  readonly upper: Layer;
  readonly onto: Layer;
}

/** The kernel's overlay takes no lock that we could see. */
function isKernelsUpper(upper: Layer): boolean {
  const option = `upperdir=${placeOf(upper).replace(/[ \t\n\\,]/g, (text) => `\\${text.charCodeAt(0).toString(8).padStart(3, "0")}`)}`;
  return readMountinfo().some(
    ({ fstype, superOptions }) => fstype === "overlay" && superOptions.split(",").includes(option),
  );
}

/** Takes the lock that a mount holds, for as long as `fd` is open. */
const claims = (upper: Layer, fd: number) => lockFile(fd, "write") !== -Errno.EAGAIN && !isKernelsUpper(upper);

/** Holds directories open, and their locks, until it is closed. */
export class Directories {
  readonly #descriptors: number[] = [];

  static async using<Result>(use: (directories: Directories) => Promise<Result>): Promise<Result> {
    const directories = new Directories();
    try {
      return await use(directories);
    } finally {
      directories.close();
    }
  }

  open(path: string, role: "upper directory" | "directory"): Layer {
    requireLinux();
    const root = trying(`open the ${role}`, path, () => new HostRoot(path), UnusableInput);
    this.#descriptors.push(root.fd);
    if (role === "upper directory" && unlessFailing(() => hasLaterFormat(root.fd))) {
      throw new UnusableInput("ENOTSUP", `The ${role} ${quote(path)} has a later format. Use a newer fusewire.`);
    }
    return new Layer(root, role === "upper directory", 0, new InodeNumbers(0));
  }

  /** Keeps mounts and other writers away from an upper directory. */
  lock(upper: Layer): void {
    const fd = trying("read the upper directory", placeOf(upper), () => openToRead(upper.root.fd), UnusableInput);
    this.#descriptors.push(fd);
    if (claims(upper, fd)) return;
    throw new ChangesError(
      "EBUSY",
      `The upper directory ${quote(placeOf(upper))} is mounted, or in use by another fusewire. End that first.`,
    );
  }

  /** Opens both. To "read" takes no lock, so that the changes of a running command can be looked at. */
  openSides(upperPath: string, ontoPath: string, purpose: "read" | "write"): Sides {
    const sides = { upper: this.open(upperPath, "upper directory"), onto: this.open(ontoPath, "directory") };
    const { upper, onto } = sides;
    refuseOverlap(sides);
    if (unlessFailing(() => hasRecords(onto) && !hasRecords(upper))) {
      throw new UnusableInput(
        "EINVAL",
        `${quote(ontoPath)} has the records of an upper directory, and ${quote(upperPath)} has none. Are they swapped?`,
      );
    }
    if (purpose === "write") this.lock(upper);
    if (trying("read the upper directory", upperPath, () => hasRecord(upper, "discarded"), UnusableInput)) {
      throw new UnusableInput(
        "EINVAL",
        `The upper directory ${quote(upperPath)} is partly discarded. Discard it again.`,
      );
    }
    if (unlessFailing(() => hasJournal(upper))) {
      // As the next mount would after a killed server.
      const recover = () => new Upper(upper, upper.root.fd);
      if (purpose === "write") trying("clear up", upperPath, recover);
      else unlessFailing(() => closing(openToRead(upper.root.fd), (fd) => claims(upper, fd) && recover()));
    }
    return sides;
  }

  close(): void {
    dismissDeputy();
    for (const fd of this.#descriptors.splice(0)) close(fd);
  }
}

export function refuseOverlap({ upper, onto }: Sides): void {
  const [above, below] = [placeOf(upper), placeOf(onto)];
  if (isWithin(above, below) || isWithin(below, above) || identityOf(upper.root.stat) === identityOf(onto.root.stat)) {
    throw overlapping(above, below);
  }
}

export const overlapping = (upper: string, onto: string) =>
  new UnusableInput(
    "EINVAL",
    `The upper directory ${quote(upper)} and the directory ${quote(onto)} overlap. ` +
      "Keep the changes outside it, as in ../changes.",
  );
