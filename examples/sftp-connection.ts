// The stream of an SFTP server, over SSH to a host that known_hosts vouches for.
import { execFile } from "node:child_process";
import { once } from "node:events";
import { readFile } from "node:fs/promises";
import { homedir, userInfo } from "node:os";
import { promisify } from "node:util";
import ssh2 from "ssh2";

export type Options = Record<string, string | true>;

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

  // The stream ends with the connection, which is how the session learns of it.
  client.on("error", () => client.destroy());
  await once(client, "ready");
  client.setNoDelay(true);
  try {
    const stream = await promisify(client.subsys).call(client, "sftp");
    return { stream, close: () => client.destroy() };
  } catch (error) {
    client.destroy();
    throw error;
  }
}
