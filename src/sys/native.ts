// The FFI libraries load on first use, so that importing fusewire works where FUSE does not.
import { isBundled, requireFrom } from "./installation.ts";

function requireNative<Library>(name: string): Library {
  try {
    return requireFrom(import.meta.url)(name);
  } catch (cause) {
    if (!isBundled(import.meta.url) || (cause as NodeJS.ErrnoException).code !== "MODULE_NOT_FOUND") throw cause;
    throw new Error(`No bundle can hold the native package ${name}. Install koffi and ffi-rs beside this one.`, {
      cause,
    });
  }
}

type Koffi = typeof import("koffi").default;
type NativeFunction = ReturnType<ReturnType<Koffi["load"]>["func"]>;

/** What a C function may be given. Bytes are passed by address. */
type Argument = number | bigint | Uint8Array | null;

let loaded: { readonly koffi: Koffi; readonly libc: ReturnType<Koffi["load"]> } | undefined;

export const canCallLinux = () => process.platform === "linux" && (process.arch === "x64" || process.arch === "arm64");

/** @throws Error on a system that fusewire cannot call into. */
export function requireLinux(): void {
  if (!canCallLinux()) {
    throw new Error(
      `fusewire mounts only on Linux for x86-64 or arm64, and this is ${process.platform} on ${process.arch}.`,
    );
  }
}

function native() {
  if (!loaded) {
    requireLinux();
    const koffi: Koffi = requireNative("koffi");
    loaded = { koffi, libc: koffi.load(null) };
  }
  return loaded;
}

export function koffi(): Koffi {
  return native().koffi;
}

export function ffiRs(): typeof import("ffi-rs") {
  requireLinux();
  // It learns the C library from a diagnostic report, which would look up the name of every socket's peer.
  const report = process.report as typeof process.report & { excludeNetwork: boolean };
  const { excludeNetwork } = report;
  report.excludeNetwork = true;
  try {
    return requireNative("ffi-rs");
  } finally {
    report.excludeNetwork = excludeNetwork;
  }
}

/** A libc function, by its C prototype. As in the kernel, a failure is returned as a negative errno. */
export function bind<Arguments extends Argument[]>(prototype: string): (...values: Arguments) => number {
  let call: NativeFunction | undefined;
  return (...values) => {
    call ??= native().libc.func(prototype);
    return resultOf(call(...values));
  };
}

/**
 * The function itself, for the few that run for every request. V8 calls it directly only from a place that calls
 * nothing else, which the one in `bind` is not. Pass its result through `resultOf`.
 */
export function unbound<Arguments extends Argument[]>(prototype: string): (...values: Arguments) => number {
  return native().libc.func(prototype);
}

export const resultOf = (result: number) => (result < 0 ? -koffi().errno() : result);

/** koffi keeps no reference to the buffers of a call that runs on another thread. */
const inUse = new Set<Argument[]>();

/** As `bind`, but the call runs on libuv's thread pool. */
export function bindAsync<Arguments extends Argument[]>(prototype: string): (...values: Arguments) => Promise<number> {
  let call: NativeFunction | undefined;
  return (...values) =>
    new Promise<number>((resolve, reject) => {
      call ??= native().libc.func(prototype);
      inUse.add(values);
      call.async(...values, (error: unknown, result: number) => {
        if (error) reject(error);
        else resolve(resultOf(result));
      });
    }).finally(() => inUse.delete(values));
}
