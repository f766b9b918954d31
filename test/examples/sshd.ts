// A throwaway OpenSSH server on 127.0.0.1, behind a link that a test can stall or cut.
import { once } from "node:events";
import { mkdirSync, readFileSync, writeFileSync } from "node:fs";
import { connect, createServer } from "node:net";
import { onTestFailed, onTestFinished } from "vitest";
import { scratchDirectory } from "../support/mounts.ts";
import { findTool, needs } from "../support/needs.ts";
import { start, succeed } from "../support/processes.ts";

const ID = 65534;

async function listen(server) {
  await once(server.listen(0, "127.0.0.1"), "listening");
  return server.address().port;
}

async function startLink(serverPort) {
  const ends = [];
  const server = createServer({ noDelay: true }, (near) => {
    const far = connect({ port: serverPort, host: "127.0.0.1", noDelay: true });
    for (const [from, to] of [
      [near, far],
      [far, near],
    ]) {
      from.on("data", (data) => to.write(data));
      from.on("error", () => {}).on("close", () => to.destroy());
    }
    near.on("data", () => link.requests++);
    ends.push(far);
  });
  const each = (method) => () => {
    for (const end of ends) end[method]();
  };
  const link = {
    port: await listen(server),
    requests: 0,
    stall: each("pause"),
    resume: each("resume"),
    cut: each("destroy"),
  };
  onTestFinished(() => {
    link.cut();
    server.close();
  });
  return link;
}

export async function startSshd() {
  const directory = scratchDirectory();
  const file = (name) => `${directory}/${name}`;
  mkdirSync(file("files"));
  for (const key of ["host", "user"]) await succeed("ssh-keygen", ["-q", "-t", "ed25519", "-N", "", "-f", file(key)]);
  const probe = createServer();
  const port = await listen(probe);
  await once(probe.close(), "close");
  const config = [
    `ListenAddress 127.0.0.1:${port}`,
    `HostKey ${file("host")}`,
    `AuthorizedKeysFile ${file("user.pub")}`,
    "AuthenticationMethods publickey",
    "PidFile none",
    "StrictModes no",
    "Subsystem sftp internal-sftp",
    "ForceCommand internal-sftp",
  ];
  writeFileSync(file("config"), config.join("\n"));

  writeFileSync(file("passwd"), `tester:*:${ID}:${ID}::${directory}:/bin/sh\n`);

  // The server sees an account of its own in place of the machine's. As root, it would want a directory under /run.
  const isRoot = needs.root() === undefined;
  if (isRoot) await succeed("chown", ["-R", `${ID}:${ID}`, directory]);
  const withAccount = 'mount --bind "$0" /etc/passwd; exec "$@"';
  const asTester = isRoot
    ? ["setpriv", `--reuid=${ID}`, `--regid=${ID}`, "--clear-groups"]
    : ["unshare", `--map-user=${ID}`, `--map-group=${ID}`];
  const sshd = start("unshare", [
    "--mount",
    "sh",
    "-ec",
    withAccount,
    file("passwd"),
    ...asTester,
    findTool("sshd"),
    "-D",
    "-e",
    "-f",
    file("config"),
  ]);
  onTestFailed(() => console.error(sshd.output.stderr));
  await sshd.printed("Server listening");

  const link = await startLink(port);
  /** Writes the known_hosts file, from the markers and names of keys given. */
  const trust = (...entries) => {
    const lines = entries.map(
      ([marker, key]) => `${marker}[127.0.0.1]:${link.port} ${readFileSync(file(`${key}.pub`))}`,
    );
    writeFileSync(file("known_hosts"), lines.join(""));
  };
  trust(["", "host"]);
  const options = `host=127.0.0.1,port=${link.port},user=tester,identity=${file("user")},known_hosts=${file("known_hosts")},root=${file("files")}`;
  return { link, trust, options, files: file("files") };
}
