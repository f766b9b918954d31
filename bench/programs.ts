// Compiles the client and the servers into the temporary folder, each when it is first needed.
import { spawnSync } from "node:child_process";
import { existsSync, mkdtempSync, readdirSync, readFileSync, writeFileSync } from "node:fs";
import { dirname, join, resolve } from "node:path";
import { fileURLToPath } from "node:url";
import type { Command } from "./child.ts";
import type { HostOptions } from "./host.ts";

export const pathTo = (relative: string) => fileURLToPath(new URL(relative, import.meta.url));

const HOST_SOURCES = ["host.ts", "flat/store.ts", "flat/filesystems.ts", "flat/fuse-native-host.ts"];

/** Where the peers are installed. */
export interface PeerFolders {
  readonly libfuse?: string;
  readonly fuseNative?: string;
  readonly passthroughLl?: string;
}

export class Programs {
  readonly scratch: string;
  readonly peers: PeerFolders;

  constructor(scratch: string, peers: PeerFolders = {}) {
    this.scratch = scratch;
    this.peers = peers;
  }

  newFolder(): string {
    return mkdtempSync(join(this.scratch, "folder-"));
  }

  client(): Command {
    return [this.#compileC("client", () => [])];
  }

  libfuse(): Command {
    return [this.#compileC("server", () => libfuseFlags(this.peers.libfuse))];
  }

  libfuseHasUring(): boolean {
    const version = run([...this.libfuse(), "--version"], "libfuse does not load");
    return version.localeCompare("3.18", "en", { numeric: true }) >= 0;
  }

  cli(nodeFlags: readonly string[] = []): Command {
    return [process.execPath, ...nodeFlags, fileURLToPath(built("cli/main.js"))];
  }

  lister(): Command {
    return [this.#compileC("list", () => [])];
  }

  /** Plain Node on the built library: no loader or source transform is in the measured process. */
  fusewire(options: HostOptions = {}, backend = "memory"): Command {
    const flags = ["--backend", backend, "--options", JSON.stringify(options)];
    return [process.execPath, "--expose-gc", this.#compileHost("host.js"), built("index.js").href, ...flags];
  }

  /** The fuse-native program, on our module. */
  compat(): Command {
    return this.#fuseNativeProgram(fileURLToPath(built("compat/index.js")), `Node ${process.versions.node}`);
  }

  /** The same program, on the real fuse-native. */
  fuseNative(): Command {
    const folder = resolve(this.peers.fuseNative ?? "");
    const found = [join(folder, "node_modules/fuse-native"), folder].find(
      (at) => manifestIn(at).name === "fuse-native",
    );
    if (!found) throw new Error(`no fuse-native is installed in ${folder}: run \`npm install fuse-native\` there`);
    return this.#fuseNativeProgram(found, `fuse-native ${manifestIn(found).version}`);
  }

  #fuseNativeProgram(module: string, version: string): Command {
    return [process.execPath, this.#compileHost("flat/fuse-native-host.js"), module, version];
  }

  #compileHost(name: string): string {
    const host = join(this.scratch, name);
    if (!existsSync(host)) {
      const flags = ["--ignoreConfig", "--noCheck", "--noResolve", "--target", "es2023", "--module", "esnext"];
      const paths = ["--rewriteRelativeImportExtensions", "--rootDir", pathTo("."), "--outDir", this.scratch];
      run(
        [pathTo("../node_modules/.bin/tsc"), ...flags, ...paths, ...HOST_SOURCES.map(pathTo)],
        "it comes with `npm ci`",
      );
      writeFileSync(join(this.scratch, "package.json"), JSON.stringify({ type: "module" }));
    }
    return host;
  }

  #compileC(name: string, libraryFlags: () => string[]): string {
    const output = join(this.scratch, name);
    if (!existsSync(output)) {
      run(
        ["cc", "-O2", "-Wall", "-pthread", "-o", output, pathTo(`native/${name}.c`), ...libraryFlags()],
        "the benchmark needs a C compiler and libfuse 3.12 or later (Debian: apt install gcc libfuse3-dev)",
      );
    }
    return output;
  }
}

function built(path: string): URL {
  const url = new URL(`../dist/src/${path}`, import.meta.url);
  if (!existsSync(url)) throw new Error(`dist/src/${path} is missing: run \`npm run build\``);
  return url;
}

function manifestIn(folder: string): { name?: string; version?: string } {
  const path = join(folder, "package.json");
  return existsSync(path) ? JSON.parse(readFileSync(path, "utf8")) : {};
}

function libfuseFlags(prefix: string | undefined): string[] {
  if (prefix === undefined) {
    const cure = "the benchmark needs libfuse's headers (Debian: apt install libfuse3-dev pkg-config)";
    return run(["pkg-config", "--cflags", "--libs", "fuse3"], cure).trim().split(/\s+/);
  }
  const files = existsSync(prefix) ? readdirSync(prefix, { recursive: true, encoding: "utf8" }) : [];
  const found = files.find((file) => /^lib.*\/libfuse3\.so$/.test(file));
  const headers = resolve(prefix, "include/fuse3");
  if (!found || !existsSync(headers)) {
    throw new Error(`no libfuse is installed under ${prefix}: expected include/fuse3 and lib/**/libfuse3.so`);
  }
  const library = resolve(prefix, found);
  return ["-I", headers, library, "-Xlinker", "-rpath", "-Xlinker", dirname(library)];
}

/** Runs a program to its end, and returns its output. */
export function run([program, ...args]: Command, cure: string): string {
  const { status, error, stdout, stderr } = spawnSync(program, args, { encoding: "utf8", timeout: 60_000 });
  if (status !== 0) throw new Error(`${program} failed: ${cure}\n${error?.message ?? stdout + stderr}`.trim());
  return stdout;
}
