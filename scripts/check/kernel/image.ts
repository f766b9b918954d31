// Makes what the machine boots: Debian's kernel, and an initramfs of busybox, a few programs, the package and the suite.
import { chmodSync, cpSync, existsSync, mkdirSync, readdirSync, readFileSync, writeFileSync } from "node:fs";
import { createRequire } from "node:module";
import { basename, join } from "node:path";
import { fileURLToPath } from "node:url";
import { rolldown } from "rolldown";
import { bundle } from "../../build-bundle.ts";
import { build, PROJECT } from "../../build-package.ts";
import { run, succeed } from "../package/commands.ts";

export interface Image {
  readonly kernel: string;
  readonly initramfs: string;
}

const GUEST = fileURLToPath(new URL("guest", import.meta.url));
const MODULES = ["fs/fuse/fuse.ko", "fs/overlayfs/overlay.ko", "drivers/block/brd.ko"];
/** What busybox lacks or does only in part, by Debian package. */
const PROGRAMS = {
  acl: ["/usr/bin/getfacl", "/usr/bin/setfacl"],
  attr: ["/usr/bin/getfattr", "/usr/bin/setfattr"],
  e2fsprogs: ["/sbin/mke2fs"],
  fuse3: ["/bin/fusermount3"],
  "util-linux": ["/usr/bin/setpriv", "/usr/bin/unshare"],
};
const NETWORK_MILLISECONDS = 600_000;

const copy = (from: string, to: string) => cpSync(from, to, { recursive: true, dereference: true });

/** Downloads and unpacks Debian's kernel and busybox, and installs neither. Resolves with the kernel's path. */
async function addSystem(debian: string, root: string): Promise<string> {
  const depends = await succeed(["apt-cache", "depends", "linux-image-cloud-amd64"]).catch(() => "");
  const release = /linux-image-(6\.1\.\S+)/.exec(depends)?.[1];
  if (!release) throw new Error('apt knows no Linux 6.1. This check needs Debian 12, and "apt-get update".');
  const options = { cwd: debian, timeout: NETWORK_MILLISECONDS };
  mkdirSync(debian);
  await succeed(["apt-get", "download", `linux-image-${release}`, "busybox-static"], options);
  for (const archive of readdirSync(debian)) await succeed(["dpkg-deb", "--extract", archive, "."], options);
  for (const module of MODULES) {
    copy(join(debian, "lib/modules", release, "kernel", module), join(root, "lib/modules", basename(module)));
  }
  copy(join(debian, "bin/busybox"), join(root, "bin/busybox"));
  return join(debian, "boot", `vmlinuz-${release}`);
}

/** Adds Node and the programs, with the libraries that they and the package's addons need. */
async function addPrograms(root: string): Promise<void> {
  for (const [name, programs] of Object.entries(PROGRAMS)) {
    if (!programs.every(existsSync)) throw new Error(`Install the package ${name}.`);
  }
  const programs = Object.values(PROGRAMS).flat();
  for (const program of programs) copy(program, join(root, "usr/bin", basename(program)));
  copy(process.execPath, join(root, "usr/bin/node"));
  const addons = readdirSync(join(root, "node_modules"), { recursive: true, encoding: "utf8" })
    .filter((name) => name.endsWith(".node"))
    .map((name) => join(root, "node_modules", name));
  // It fails on the addons for other systems, and goes on.
  const { stdout: linked } = await run(["ldd", process.execPath, ...programs, ...addons]);
  for (const library of new Set(linked.match(/\/\S+(?= \(0x)/g))) copy(library, join(root, library));
}

/** Copies what the package in `directory` needs, from wherever Node would find it. */
function addDependencies(directory: string, modules: string): void {
  const manifest = join(directory, "package.json");
  const { dependencies, optionalDependencies } = JSON.parse(readFileSync(manifest, "utf8"));
  for (const name of Object.keys({ ...dependencies, ...optionalDependencies })) {
    const places = createRequire(manifest).resolve.paths(`${name}/package.json`) ?? [];
    const found = places.map((place) => join(place, name)).find(existsSync);
    if (!found && !optionalDependencies?.[name]) throw new Error(`${directory} lacks ${name}. Run "npm ci".`);
    if (!found || existsSync(join(modules, name))) continue;
    copy(found, join(modules, name));
    addDependencies(found, modules);
  }
}

async function addPackage(root: string, built: string | undefined): Promise<void> {
  const [source, dist] = [built ?? PROJECT, join(root, "node_modules/fusewire/dist")];
  copy(join(source, "package.json"), join(dist, "../package.json"));
  addDependencies(source, join(root, "node_modules"));
  if (built) return copy(join(built, "dist"), dist);
  // The checkout's own dist/ may be in use, or be built again meanwhile.
  build(dist);
  await bundle(dist);
}

async function addSuite(root: string, only: string): Promise<void> {
  const input = ["main.ts", "crashing.ts"].map((name) => join(GUEST, name));
  const suite = await rolldown({ input, platform: "node", external: /^[^./]/ });
  await suite.write({ dir: join(root, "suite"), entryFileNames: "[name].mjs" });
  await suite.close();
  writeFileSync(join(root, "suite/only"), only);
  copy(join(GUEST, "init.sh"), join(root, "init"));
  chmodSync(join(root, "init"), 0o755);
}

/** `built` is the directory of a built package, or undefined to build the checkout. */
export async function makeImage(scratch: string, built: string | undefined, only: string): Promise<Image> {
  const [root, initramfs] = [join(scratch, "root"), join(scratch, "initramfs")];
  const kernel = await addSystem(join(scratch, "debian"), root);
  await addPackage(root, built);
  await addPrograms(root);
  await addSuite(root, only);
  const pack = 'chmod -R a+rX . && find . | cpio -o -H newc -R 0:0 > "$0"';
  await succeed([join(root, "bin/busybox"), "sh", "-c", pack, initramfs], { cwd: root });
  return { kernel, initramfs };
}
