// The owner of a file whose mode shuts them out would chmod it, but a lower layer is never changed. The root of a user
// namespace passes the modes of its own user's files, so a deputy that is one opens them. It starts when first needed.
import { fileURLToPath } from "node:url";
import { OpenFlag } from "../../../../protocol/call-flags.ts";
import { Errno } from "../../../../protocol/errno.ts";
import { isCapable } from "../../../filesystem/credentials.ts";
import { errnoOf } from "../../../filesystem/errors.ts";
import { check } from "../../../sys/descriptors.ts";
import { statOf } from "../../host/attributes.ts";
import { readXattr } from "../../host/xattrs.ts";
import { Deputy, type Errand, type Report, startDeputy } from "./deputy.ts";

let deputy: Deputy | undefined;

const CAP_DAC_OVERRIDE = 1n << 1n;

/** A server with this capability, as under `fusewire run`, has all the rights that a deputy could get. */
function canHelp(): boolean {
  const self = { uid: process.geteuid?.() ?? 0, gid: process.getegid?.() ?? 0, pid: process.pid };
  return self.uid !== 0 && !isCapable({ ...self, signal: new AbortController().signal }, CAP_DAC_OVERRIDE);
}

function ask(errand: Errand, fd: number): Report | undefined {
  deputy ??= new Deputy(startDeputy(["unshare", "--user", "--map-root-user", "--"]).socket);
  return deputy.ask(errand, fd);
}

/** Runs `direct`, and if the mode of `fd` refuses that, has the deputy do the errand. */
function despiteMode<Result>(
  fd: number,
  direct: () => Result,
  errand: Errand,
  use: (report: Report) => Result,
): Result {
  try {
    return direct();
  } catch (error) {
    if (errnoOf(error) !== Errno.EACCES || !canHelp()) throw error;
    const { uid, gid } = statOf(fd);
    // An ordinary user can map no other ids.
    const report = uid === process.geteuid?.() && gid === process.getegid?.() ? ask(errand, fd) : undefined;
    if (!report) throw error;
    return use(report);
  }
}

const descriptorIn = ({ result, fd }: Report) => check(fd ?? (result || -Errno.EMFILE), "open");

/** Runs `direct`, which opens the file behind `held` with these flags. `use` takes the deputy's descriptor. */
export function openDespiteMode<Result>(
  held: number,
  flags: number,
  direct: () => Result,
  use: (fd: number) => Result,
): Result {
  return despiteMode(held, direct, { call: "open", name: undefined, flags }, (report) => use(descriptorIn(report)));
}

/**
 * Runs `direct`, which looks for a name in a directory. Where that is closed, `use` gets an O_PATH descriptor for the
 * name in its place, to keep or close. Undefined if there is no such name.
 */
export function searchDespiteMode<Result>(
  directory: number,
  name: string,
  direct: () => Result | undefined,
  use: (fd: number) => Result | undefined,
): Result | undefined {
  const errand = { call: "open", name, flags: OpenFlag.O_PATH | OpenFlag.O_NOFOLLOW } as const;
  return despiteMode(directory, direct, errand, (report) =>
    report.result === -Errno.ENOENT ? undefined : use(descriptorIn(report)),
  );
}

export function readXattrDespiteMode(fd: number, name: string): Buffer | undefined {
  const valueIn = ({ result, value }: Report) =>
    result === -Errno.ENODATA || check(result, "getxattr") !== 0 ? undefined : value;
  return despiteMode(fd, () => readXattr(fd, name), { call: "getxattr", name }, valueIn);
}

/** Starts the deputy now if the mount may come to cover its program, which it would then wait for us to serve. */
export function startBeforeCovering(directories: readonly string[], anyDirectory: number): void {
  const programs = [fileURLToPath(import.meta.url), process.execPath];
  const covers = (directory: string) => programs.some((path) => path.startsWith(`${directory}/`));
  if (canHelp() && directories.some(covers)) ask({ call: "getxattr", name: "user.none" }, anyDirectory);
}

/** Ends the deputy's process. Another starts if there is need. */
export function dismissDeputy(): void {
  deputy?.dismiss();
  deputy = undefined;
}
