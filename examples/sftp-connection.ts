// An SFTP session whose calls are promises that always settle, and fail with errnos.
import { execFile } from "node:child_process";
import { once } from "node:events";
import { readFile } from "node:fs/promises";
import { homedir, userInfo } from "node:os";
import { promisify } from "node:util";
import { errno } from "fusewire";
import ssh2, { type SFTPWrapper } from "ssh2";

export type Options = Record<string, string | true>;
export type Connection = Awaited<ReturnType<typeof connect>>;
type Callback<Value> = (error?: Error | null, value?: Value) => void;

const ERRNO_OF_STATUS: Record<string, "ENOENT" | "EACCES" | "EOPNOTSUPP"> = {
  2: "ENOENT",
  3: "EACCES",
  8: "EOPNOTSUPP",
};

function errnoFor({ code, message }: Error & { code?: number }): Error {
  return errno(code === undefined ? "ENOTCONN" : (ERRNO_OF_STATUS[code] ?? "EIO"), message);
}

/** The host's keys in a known_hosts file, in base64. ssh-keygen knows its patterns and hashed names. */
async function trustedKeys(name: string, file: string): Promise<string[]> {
  const { stdout } = await promisify(execFile)("ssh-keygen", ["-F", name, "-f", file]).catch((error) => {
    throw error.code === "ENOENT" ? error : new Error(`${name} is not in ${file}: connect once with ssh to add it`);
  });
  const revoked = Array.from(stdout.matchAll(/^@revoked\s+\S+\s+\S+\s+(\S+)/gm), ([, key]) => key);
  const listed = Array.from(stdout.matchAll(/^[^#@\s]\S*\s+\S+\s+(\S+)/gm), ([, key = ""]) => key);
  return listed.filter((key) => !revoked.includes(key));
}

export async function connect({ host, port = "22", user, identity, known_hosts, ...rest }: Options) {
  const [unknown] = Object.keys(rest);
  if (unknown) throw new Error(`unknown option ${unknown}`);
  if (typeof host !== "string") throw new Error("give the server, as in -o host=NAME");
  const knownHosts = String(known_hosts ?? `${homedir()}/.ssh/known_hosts`);
  const keys = await trustedKeys(port === "22" ? host : `[${host}]:${port}`, knownHosts);
  const client = new ssh2.Client().connect({
    host,
    port: Number(port),
    username: String(user ?? userInfo().username),
    ...(identity ? { privateKey: await readFile(String(identity)) } : { agent: process.env.SSH_AUTH_SOCK }),
    hostVerifier: (key: Buffer) => keys.includes(key.toString("base64")),
    // A server that goes silent counts as gone after 20 seconds.
    keepaliveInterval: 5000,
    keepaliveCountMax: 3,
  });

  let lost = false;
  const waiting = new Set<(error: Error) => void>();
  function lose() {
    lost = true;
    for (const fail of waiting) fail(errno("ENOTCONN"));
  }
  client.on("error", lose).on("close", lose);
  await once(client, "ready");
  client.setNoDelay(true);

  /** With a signal, the caller's Ctrl-C ends the wait. The server still does the work. */
  function call<Value = void>(start: (done: Callback<Value>) => void, signal?: AbortSignal): Promise<Value> {
    let fail: (error: Error) => void;
    return new Promise<Value>((resolve, reject) => {
      if (lost) throw errno("ENOTCONN");
      signal?.throwIfAborted();
      signal?.addEventListener("abort", () => reject(signal.reason));
      fail = reject;
      waiting.add(fail);
      start((error, value) => (error ? reject(errnoFor(error)) : resolve(value as Value)));
    }).finally(() => waiting.delete(fail));
  }

  const sftp = await call<SFTPWrapper>((done) => client.sftp(done));
  sftp.on("error", lose).on("close", lose);
  return { sftp, call, close: () => client.destroy() };
}
