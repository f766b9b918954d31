// What one case works with: a directory on ext4, its mounts, and busybox's shell as the client.
import assert from "node:assert/strict";
import { chmodSync, mkdirSync, mkdtempSync } from "node:fs";
import { type Filesystem, type Mounted, type MountOptions, memory, mirror, mount, overlay } from "fusewire";
import { succeed } from "../../package/commands.ts";

export type Case = (scene: Scene) => Promise<unknown>;
export type Cases = Record<string, Case>;

/** By the guest's clock, which does not run while the host is busy with something else. */
const TIMEOUT_MILLISECONDS = 60_000;

const PRELUDE = `
  fail() { echo "$*" >&2; exit 1; }
  same() { [ "$1" = "$2" ] || fail "got: $1
wanted: $2"; }
  # refused MESSAGE COMMAND...
  refused() {
    why=$1; shift
    if said=$("$@" 2>&1); then fail "succeeded: $*"; fi
    case $said in *"$why"*) ;; *) fail "$* said: $said";; esac
  }
  # as ID COMMAND...
  as() { id=$1; shift; /usr/bin/setpriv --reuid $id --regid $id --clear-groups "$@"; }
  mounted() { grep -q " $1 " /proc/mounts; }
  fusewire='node /node_modules/fusewire/dist/src/cli/main.js'
  cd "$0"`;

const layers = ({ source, home }: Scene) => ({ lower: source, upper: `${home}/upper` });

const BACKENDS = {
  memory: () => memory(),
  mirror: ({ source }: Scene) => mirror(source),
  overlay: (scene: Scene) => overlay(layers(scene)),
  "exclusive mirror": ({ source }: Scene) => mirror(source, { exclusive: true }),
  "exclusive overlay": (scene: Scene) => overlay({ ...layers(scene), exclusive: true }),
};
export type Backend = keyof typeof BACKENDS;
export const EVERY_BACKEND = Object.keys(BACKENDS) as Backend[];

/** One case for each of `targets`. */
export function onEach<Target extends string>(
  targets: readonly Target[],
  name: string,
  body: (scene: Scene, target: Target) => Promise<unknown>,
): Cases {
  return Object.fromEntries(targets.map((target) => [`${name} (${target})`, (scene) => body(scene, target)]));
}

export class Scene {
  readonly home = mkdtempSync("/work/");
  /** What `mirror` and `overlay` show. Scripts have it as $source. */
  readonly source = `${this.home}/source`;
  /** Scripts have it as $mnt. */
  readonly mountpoint = `${this.home}/mnt`;
  readonly notices: string[] = [];
  readonly #errors: string[] = [];
  readonly #mounts: Mounted[] = [];

  /** Rejects if the case fails or hangs, or if a server reports an error. */
  static async play(body: Case): Promise<void> {
    const scene = new Scene();
    chmodSync(scene.home, 0o755);
    for (const directory of [scene.source, scene.mountpoint]) mkdirSync(directory);
    let timer: NodeJS.Timeout | undefined;
    const hung = new Promise((_, reject) => {
      timer = setTimeout(reject, TIMEOUT_MILLISECONDS, new Error("It did not end."));
    });
    try {
      await Promise.race([body(scene), hung]);
    } finally {
      for (const mounted of scene.#mounts) await Promise.race([mounted.unmount({ force: true }), hung]);
      clearTimeout(timer);
    }
    assert.deepEqual(scene.#errors, []);
  }

  readonly onError = (error: unknown, operation: string): void => {
    (operation === "notice" ? this.notices : this.#errors).push(String(error));
  };

  /** Has a mount ended with the case. */
  keep<Kept extends Mounted>(mounted: Kept): Kept {
    this.#mounts.push(mounted);
    return mounted;
  }

  async mount(backend: Backend | Filesystem, options: MountOptions = {}): Promise<Mounted> {
    const filesystem = typeof backend === "string" ? BACKENDS[backend](this) : backend;
    // The watchdog's thread would take longer to start than most cases take to run.
    return this.keep(await mount(filesystem, this.mountpoint, { onError: this.onError, watchdog: false, ...options }));
  }

  /** Mounts a backend that holds the files which `script` makes. */
  async mountFilled(backend: Backend, script: string, options?: MountOptions): Promise<Mounted> {
    if (backend !== "memory") await this.sh(script, this.source);
    const mounted = await this.mount(backend, options);
    if (backend === "memory") await this.sh(script);
    return mounted;
  }

  /** Runs `script` on the files that `fill` makes. On ext4 there is no mount, which shows that the script is right. */
  async check(target: Backend | "ext4", fill: string, script: string, options?: MountOptions): Promise<void> {
    if (target === "ext4") await this.sh(fill);
    else await this.mountFilled(target, fill, options);
    await this.sh(script);
  }

  /** Resolves with a script's output, and rejects at its first command that fails. */
  async sh(script: string, directory = this.mountpoint): Promise<string> {
    const env = { ...process.env, source: this.source, mnt: this.mountpoint, SCRIPT: `${PRELUDE}\n${script}` };
    return succeed(["sh", "-ec", 'eval "$SCRIPT"', directory], { env });
  }
}
