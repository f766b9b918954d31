import { spawn } from "node:child_process";
import { closeSync, mkdtempSync, readFileSync, rmSync, statSync } from "node:fs";
import { release, tmpdir } from "node:os";
import { delimiter, join } from "node:path";
import { KERNEL_MINOR_VERSION } from "../../../protocol/constants.ts";
import { openDevice } from "../../mount/device.ts";
import { NEEDS_PRIVILEGE } from "../../mount/errors.ts";
import { HELPER } from "../../mount/helper.ts";
import { requireLinux } from "../../sys/native.ts";
import { nodeArgumentsFor } from "../../sys/runtime.ts";
import type { Offer } from "./probe.ts";

interface Verdict {
  /** "limited": mounting works without it. "failed": this user cannot mount here. */
  readonly status: "ok" | "limited" | "failed";
  readonly detail: string;
}

const ok = (detail: string): Verdict => ({ status: "ok", detail });
const limited = (detail: string): Verdict => ({ status: "limited", detail });
const failed = (detail: string): Verdict => ({ status: "failed", detail });

const TOOL_MILLISECONDS = 3000;
const PROBE_MILLISECONDS = 20_000;
const CAP_SYS_ADMIN = 1n << 21n;
const SET_UID = 0o4000;
const ENABLE_URING = "/sys/module/fuse/parameters/enable_uring";
const NEW_USER_NAMESPACE = ["--user", "--map-root-user"];

function setting(path: string): string | undefined {
  try {
    return readFileSync(path, "latin1").trim();
  } catch {
    return undefined;
  }
}

const ownStatus = (field: string) =>
  new RegExp(`^${field}:\\s*(\\w+)`, "m").exec(setting("/proc/self/status") ?? "")?.[1];
const hasSysAdmin = () => (BigInt(`0x${ownStatus("CapEff") ?? 0}`) & CAP_SYS_ADMIN) !== 0n;

/** Gives a program's output, or why it failed. It does not wait for one that cannot be killed. */
function attempt(command: string, args: string[], milliseconds = TOOL_MILLISECONDS, env = process.env) {
  return new Promise<{ output: string; trouble?: undefined } | { trouble: string }>((resolve) => {
    const child = spawn(command, args, { stdio: ["ignore", "pipe", "pipe"], env });
    const printed = { stdout: "", stderr: "" };
    const timer = setTimeout(() => {
      child.kill("SIGKILL");
      child.unref();
      for (const stream of [child.stdout, child.stderr]) stream.destroy();
      resolve({ trouble: `${command} did not finish in ${milliseconds / 1000} s` });
    }, milliseconds);
    for (const name of ["stdout", "stderr"] as const) {
      child[name].setEncoding("utf8").on("data", (text: string) => {
        printed[name] += text;
      });
    }
    child.on("error", (error: NodeJS.ErrnoException) =>
      resolve({ trouble: `${command} cannot be run (${error.code})` }),
    );
    child.on("close", (status, signal) => {
      clearTimeout(timer);
      const trouble = printed.stderr.trim().replace(/\.$/, "") || `${command} ended with ${status ?? signal}`;
      resolve(status === 0 ? { output: printed.stdout.trim() } : { trouble });
    });
  });
}

function checkDevice(): Verdict {
  try {
    closeSync(openDevice());
    return ok("/dev/fuse opens.");
  } catch (error) {
    return failed((error as Error).message);
  }
}

function findProgram(name: string) {
  for (const directory of (process.env.PATH ?? "/usr/bin:/bin").split(delimiter)) {
    const path = join(directory, name);
    try {
      return { path, stats: statSync(path) };
    } catch {
      // It is not there, or not for this user.
    }
  }
  return undefined;
}

async function checkHelper(): Promise<Verdict> {
  const found = findProgram(HELPER);
  if (!found) return limited(`${HELPER} is not on the PATH. To mount without root, install the package fuse3.`);
  const { path, stats } = found;
  const version = await attempt(path, ["--version"]);
  if (version.trouble !== undefined) return limited(`${version.trouble}. Install the package fuse3 again.`);
  if (stats.uid !== 0 || !(stats.mode & SET_UID)) {
    return limited(`${path} is not set-uid root here. To mount without root, have root run: chmod u+s ${path}`);
  }
  if (ownStatus("NoNewPrivs") === "1") {
    return limited(`no_new_privs disarms ${path}. Turn off NoNewPrivileges or no-new-privileges for this process.`);
  }
  if (!(BigInt(`0x${ownStatus("CapBnd") ?? 0}`) & CAP_SYS_ADMIN)) {
    return limited(`${path} cannot gain CAP_SYS_ADMIN here. A container needs \`--cap-add SYS_ADMIN\`.`);
  }
  const allowsOthers = /^\s*user_allow_other\s*(#.*)?$/m.test(setting("/etc/fuse.conf") ?? "");
  const others = allowsOthers
    ? "Users may ask for allow_other."
    : "allow_other needs user_allow_other in /etc/fuse.conf.";
  return ok(`${version.output}. ${others}`);
}

const USER_NAMESPACE_SWITCHES = [
  ["user.max_user_namespaces", "0", "10000"],
  ["kernel.unprivileged_userns_clone", "0", "1"],
  ["kernel.apparmor_restrict_unprivileged_userns", "1", "0"],
] as const;

async function checkUserNamespaces(): Promise<Verdict> {
  if (!findProgram("unshare")) return limited("unshare is not on the PATH. For `fusewire run`, install util-linux.");
  const { trouble } = await attempt("unshare", [...NEW_USER_NAMESPACE, "--mount", "true"]);
  if (trouble === undefined) return ok("This user can make one.");
  const closed = USER_NAMESPACE_SWITCHES.find(([name, off]) => setting(`/proc/sys/${name.replace(".", "/")}`) === off);
  const cure = closed
    ? `have root run: sysctl ${closed[0]}=${closed[2]}`
    : "allow unshare(2) in the container's or service's profile.";
  return limited(`${trouble}. For \`fusewire run\` without root, ${cure}`);
}

/** Gives what the kernel offers, or why it could not be asked. */
async function probe(unshareFlags: readonly string[]): Promise<Offer | string> {
  let directory: string;
  try {
    directory = mkdtempSync(join(tmpdir(), "fusewire-doctor-"));
  } catch (error) {
    return `${(error as Error).message}. Set TMPDIR to a writable directory`;
  }
  try {
    const node = [process.execPath, ...nodeArgumentsFor("./probe", import.meta.url), directory];
    // As uid 0 of a user namespace, tsx would look for the real root's cache.
    const env = unshareFlags.length > 0 ? { ...process.env, TMPDIR: directory } : process.env;
    const result = await attempt(
      "unshare",
      [...unshareFlags, "--mount", "--propagation", "private", ...node],
      PROBE_MILLISECONDS,
      env,
    );
    return result.trouble ?? (JSON.parse(result.output) as Offer);
  } finally {
    rmSync(directory, { recursive: true, force: true });
  }
}

function checkMounting(device: Verdict, helper: Verdict, offer: Offer | string): Verdict {
  if (device.status !== "ok") return failed("Not without the device.");
  if (hasSysAdmin() && typeof offer !== "string") return ok("Through mount(2).");
  if (hasSysAdmin()) {
    return findProgram("unshare")
      ? failed(`${offer}.`)
      : limited("mount(2) should work. To try it, install util-linux.");
  }
  if (helper.status === "ok") return ok(`Through ${HELPER}, on directories that you own.`);
  if (typeof offer !== "string")
    return limited("Only in a namespace of your own: use `fusewire run` or `unshare -Urm`.");
  return failed(`Neither mount(2) nor ${HELPER} is open to this user. ${NEEDS_PRIVILEGE}`);
}

function checkProtocol(offer: Offer | string): Verdict {
  if (typeof offer === "string") return limited(`Unknown, as no private mount could be made: ${offer}.`);
  const speaks = `Linux ${release()} speaks FUSE ${offer.major}.${offer.minor}`;
  return ok(
    offer.minor >= KERNEL_MINOR_VERSION
      ? `${speaks}.`
      : `${speaks}; features up to 7.${KERNEL_MINOR_VERSION} need a newer kernel.`,
  );
}

function checkUring(offer: Offer | string): Verdict {
  const enabled = setting(ENABLE_URING);
  if (enabled === undefined) return limited("It needs the fuse module of Linux 6.14, with CONFIG_FUSE_IO_URING.");
  if (enabled !== "Y") return limited(`It is off. To turn it on, have root run: echo Y > ${ENABLE_URING}`);
  const disabled = setting("/proc/sys/kernel/io_uring_disabled") ?? "0";
  if (disabled === "2" || (disabled === "1" && !hasSysAdmin())) {
    return limited("io_uring is restricted. To allow it, have root run: sysctl kernel.io_uring_disabled=0");
  }
  if (typeof offer === "string") return limited("It is on, but no private mount could be made to confirm it.");
  return offer.uring
    ? ok("The kernel offers it.")
    : limited("It is on, but the kernel does not offer it. Upgrade Linux.");
}

function checkPassthrough(offer: Offer | string): Verdict {
  if (typeof offer === "string") return limited("Unknown. It needs Linux 6.9 and root.");
  if (!offer.passthrough) return limited("It needs Linux 6.9, with CONFIG_FUSE_PASSTHROUGH.");
  const inFirstUserNamespace = /^0\s+0\s+4294967295$/.test(setting("/proc/self/uid_map") ?? "0 0 4294967295");
  return hasSysAdmin() && inFirstUserNamespace
    ? ok("The kernel offers it.")
    : limited("The kernel offers it only with CAP_SYS_ADMIN outside any user namespace. Run as root.");
}

/** Changes nothing, and mounts only in a namespace that ends with the check. */
export async function examine(): Promise<({ readonly check: string } & Verdict)[]> {
  requireLinux();
  const device = checkDevice();
  const [helper, userNamespaces, offer] = await Promise.all([
    checkHelper(),
    checkUserNamespaces(),
    device.status === "ok" ? probe(hasSysAdmin() ? [] : NEW_USER_NAMESPACE) : "the device does not open",
  ]);
  return [
    { check: "device", ...device },
    { check: "helper", ...helper },
    { check: "user namespaces", ...userNamespaces },
    { check: "mounting", ...checkMounting(device, helper, offer) },
    { check: "protocol", ...checkProtocol(offer) },
    { check: "io_uring", ...checkUring(offer) },
    { check: "passthrough", ...checkPassthrough(offer) },
  ];
}
