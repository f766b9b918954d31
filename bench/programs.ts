// Compiles the client and the servers into the temporary folder, each when it is first needed.
import { spawnSync } from "node:child_process";
import { existsSync, readdirSync, writeFileSync } from "node:fs";
import { dirname, join, resolve } from "node:path";
import { fileURLToPath } from "node:url";
import type { Command } from "./child.ts";

const pathTo = (relative: string) => fileURLToPath(new URL(relative, import.meta.url));

export class Programs {
  readonly scratch: string;
  readonly #libfusePrefix: string | undefined;

  constructor(scratch: string, libfusePrefix?: string) {
    this.scratch = scratch;
    this.#libfusePrefix = libfusePrefix;
  }

  client(): Command {
    return [this.#compileC("client", () => [])];
  }

  libfuse(): Command {
    return [this.#compileC("server", () => libfuseFlags(this.#libfusePrefix))];
  }

  /** Plain Node on the built library: no loader or source transform is in the measured process. */
  fusewire(): Command {
    const library = new URL("../dist/src/index.js", import.meta.url);
    if (!existsSync(library)) throw new Error("dist/ is missing: run `npm run build`");
    const host = join(this.scratch, "host.js");
    if (!existsSync(host)) {
      const flags = ["--ignoreConfig", "--noCheck", "--noResolve", "--target", "es2023", "--module", "esnext"];
      const paths = ["--rootDir", pathTo("."), "--outDir", this.scratch, pathTo("host.ts")];
      run([pathTo("../node_modules/.bin/tsc"), ...flags, ...paths], "it comes with `npm ci`");
      writeFileSync(join(this.scratch, "package.json"), JSON.stringify({ type: "module" }));
    }
    return [process.execPath, "--expose-gc", host, library.href];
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

function run([program, ...args]: Command, cure: string): string {
  const { status, error, stdout, stderr } = spawnSync(program, args, { encoding: "utf8", timeout: 60_000 });
  if (status !== 0) throw new Error(`${program} failed: ${cure}\n${error?.message ?? stdout + stderr}`.trim());
  return stdout;
}
