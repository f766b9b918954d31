// `fusewire mount s3://…` and the other commands, on the imitation of AWS.
import { once } from "node:events";
import { readFileSync, writeFileSync } from "node:fs";
import { open, readFile, stat, writeFile } from "node:fs/promises";
import { createServer } from "node:net";
import { expect, onTestFinished, test, vi } from "vitest";
import { KEYS } from "../../scripts/s3/keys.ts";
import { s3 } from "../../src/backends/s3/index.ts";
import { OptionError } from "../../src/index.ts";
import { mountsUnder, scratchDirectory } from "../support/mounts.ts";
import { describeWith, LONG, needs, testWith } from "../support/needs.ts";
import { needsOrdinaryUser, ordinaryMachine } from "../support/ordinary-user.ts";
import { CLI, fusewire, run, shell } from "../support/processes.ts";
import { refusal } from "./imitation.ts";
import { mountBucket } from "./mounting.ts";
import { bucketOn, ENV, imitationForTest } from "./support.ts";

async function setUp() {
  const server = await imitationForTest();
  const bucket = await bucketOn(server);
  return { server, bucket, mnt: scratchDirectory(), endpoint: `endpoint=${bucket.proxy.endpoint}` };
}

test.each([
  [{ credentials: "id:SECRET!" }, "access key id is missing"],
  [{ credentials: KEYS, anonymous: true }, "not both"],
  [{ credentials: KEYS, secretAccessKey: "SECRET!" }, '"secretAccessKey"'],
  [{ credentials: KEYS, addressing: "dns" }, "one of path, virtual"],
  [{ credentials: KEYS, upload: "later" }, "one of wait, background"],
])("s3() refuses wrong options, and shows no secret: %#", (options, message) => {
  for (const [name, value] of Object.entries(ENV)) if (name.startsWith("AWS")) vi.stubEnv(name, value);
  onTestFinished(() => vi.unstubAllEnvs());
  const attempt = () => s3("s3://bucket", { endpoint: "http://127.0.0.1:1", ...options });
  expect(attempt).toThrow(OptionError);
  expect(attempt).toThrow(message);
  expect(attempt).not.toThrow("SECRET!");
});

describeWith([needs.mounts()], "The command line", () => {
  test("fails a mount with the cause, and leaves nothing", LONG, async () => {
    const { bucket, mnt, endpoint } = await setUp();
    const cutting = createServer((socket) => socket.destroy()).listen(0, "127.0.0.1");
    await once(cutting, "listening");
    onTestFinished(() => cutting.close());
    const cut = `http://127.0.0.1:${cutting.address().port}`;
    const cases = [
      [1, "does not know the access key id", { env: { AWS_ACCESS_KEY_ID: "other" } }],
      [1, "Check the secret access key", { env: { AWS_SECRET_ACCESS_KEY: "SECRET!" } }],
      [1, "NoSuchBucket", { url: "s3://absent" }],
      [1, "give region=us-east-1, not eu-west-1", { options: "region=eu-west-1" }],
      [1, `The connection to ${cut} failed`, { options: `endpoint=${cut}` }],
      [2, "no S3 credentials", { env: { AWS_ACCESS_KEY_ID: "", AWS_SECRET_ACCESS_KEY: "" } }],
      [2, "only a bucket and a prefix", { url: "s3://id:SECRET!@bucket" }],
      [2, /Unknown option "secret".* listing_timeout/, { options: "secret=SECRET!" }],
      [2, "needs staging=DIR", { options: "supervise,upload=background" }],
      [2, "file_mode=644", { options: "file_mode=9" }],
    ];
    for (const [status, cause, { url = bucket.url, options = "", env }] of cases) {
      const result = await fusewire(["mount", url, mnt, "-o", `${endpoint},${options}`], { env: { ...ENV, ...env } });
      expect(result).toMatchObject({ status, stdout: "", stderr: expect.stringMatching(/^fusewire: .*\n$/) });
      expect(result.stderr).toMatch(cause);
      expect(result.stderr).not.toContain("SECRET!");
      expect(mountsUnder(mnt)).toEqual([]);
    }
  });

  testWith([needs.root()], "passes options on, and serves only the prefix", async () => {
    const { bucket } = await setUp();
    for (const key of ["in.ts/", "in.ts/a", "in.ts/d/b", "in.tsx", "out"]) await bucket.put(key, "");
    const options = "file_mode=640,directory_mode=750,uid=7,gid=8,listing_timeout=0.5,prefetch=2M,concurrency=2";
    const server = await mountBucket(bucket, options, { prefix: "in.ts" });
    const listing = await shell('find "$1" -mindepth 1 -printf "%P %m %U %G\\n" | sort', server.mnt);
    expect(listing).toBe("a 640 7 8\nd 750 7 8\nd/b 640 7 8\n");
    expect(await server.stop()).toMatchObject({ status: 0, stderr: "" });
  });

  test("keeps secrets out of the mount table, the log, the trace and the staging directory", async () => {
    const { server, bucket } = await setUp();
    const [kept, token] = [scratchDirectory(), "the-session-token"];
    const mounted = await mountBucket(bucket, `staging=${kept}/staging`, {
      flags: ["--debug", "--record", `${kept}/trace`],
      env: { AWS_SESSION_TOKEN: token },
    });
    await writeFile(`${mounted.mnt}/a`, "text");
    const table = mountsUnder(mounted.mnt);
    expect(table).toMatchObject([{ source: `${bucket.url}/` }]);
    server.intercept = ({ headers }) => refusal(400, "InvalidToken", `<Message>${JSON.stringify(headers)}</Message>`);
    await expect(writeFile(`${mounted.mnt}/b`, "text")).rejects.toMatchObject({ code: "EACCES" });
    const { stdout, stderr } = await mounted.stop();
    expect(stderr).toContain("InvalidToken");
    const trace = await fusewire(["trace", "show", `${kept}/trace`]);
    const files = await shell('find "$1" -type f -exec cat {} +', kept);
    const everything = [JSON.stringify(table), stdout, stderr, trace.stdout, files].join();
    for (const secret of [KEYS.secretAccessKey, token]) expect(everything).not.toContain(secret);
  });

  testWith(
    [needs.tool("strace")],
    "`run` stores what its command wrote, and connects only to the endpoint",
    async () => {
      const { bucket, mnt, endpoint } = await setUp();
      const log = `${scratchDirectory()}/log`;
      const tracing = ["-f", "--seccomp-bpf", "-e", "trace=connect,sendto", "-o", log, process.execPath, ...CLI];
      const words = ["run", bucket.url, mnt, "-o", `${endpoint},upload=background`, "--", "cp", "/etc/passwd", mnt];
      expect(await run("strace", [...tracing, ...words], { env: ENV })).toMatchObject({ status: 0 });
      expect(await bucket.text("passwd")).toBe(readFileSync("/etc/passwd", "utf8"));
      const { port } = new URL(bucket.proxy.endpoint);
      expect(new Set(readFileSync(log, "utf8").match(/AF_INET.*?}/g))).toEqual(
        new Set([`AF_INET, sin_port=htons(${port}), sin_addr=inet_addr("127.0.0.1")}`]),
      );
    },
  );

  test("--daemon takes a profile and paths that are relative, and relays a failure", async () => {
    const { bucket, mnt, endpoint } = await setUp();
    const cwd = scratchDirectory();
    const keys = `aws_access_key_id=${KEYS.accessKeyId}\naws_secret_access_key=${KEYS.secretAccessKey}`;
    writeFileSync(`${cwd}/profiles`, `[work]\n${keys}\n`);
    const env = { ...ENV, AWS_SHARED_CREDENTIALS_FILE: "profiles", AWS_ACCESS_KEY_ID: "other" };
    const mount = (options) => fusewire(["mount", bucket.url, mnt, "--daemon", "-o", options], { cwd, env });
    expect(await mount(endpoint)).toMatchObject({ status: 1, stderr: expect.stringContaining("InvalidAccessKeyId") });
    expect(await mount(`${endpoint},profile=work,staging=staging`)).toMatchObject({ status: 0, stderr: "" });
    await writeFile(`${mnt}/a`, "text");
    expect(await bucket.text("a")).toBe("text");
    expect((await stat(`${cwd}/staging`)).mode & 0o777).toBe(0o700);
    expect(await fusewire(["unmount", mnt])).toMatchObject({ status: 0 });
  });

  test("--supervise keeps a reader going, and a closed file, through a crash and a restart", LONG, async () => {
    const { bucket } = await setUp();
    await bucket.put("a", "0123456789");
    const server = await mountBucket(bucket, `upload=background,staging=${scratchDirectory()}`, {
      flags: ["--supervise"],
    });
    const reader = await open(`${server.mnt}/a`);
    onTestFinished(() => reader.close().catch(() => {}));
    bucket.proxy.spoil = ({ method }) => (method === "PUT" ? "503" : undefined);
    await writeFile(`${server.mnt}/b`, "closed");
    const { pid } = server.child;
    const children = readFileSync(`/proc/${pid}/task/${pid}/children`, "utf8").trim().split(" ");
    const serving = children.find((child) => readFileSync(`/proc/${child}/comm`, "utf8") === "fusewire-server\n");
    process.kill(Number(serving), "SIGKILL");
    await server.printed("SIGKILL");
    bucket.proxy.spoil = () => undefined;
    expect(await reader.readFile("utf8")).toBe("0123456789");
    await writeFile(`${server.mnt}/c`, "later");
    server.child.kill("SIGHUP");
    await server.printed("taken over");
    expect(await readFile(`${server.mnt}/b`, "utf8")).toBe("closed");
    await reader.close();
    expect(await server.stop()).toMatchObject({ status: 0 });
    expect([await bucket.text("b"), await bucket.text("c")]).toEqual(["closed", "later"]);
  });

  test("`bench` measures it, cleans up, and repeats no secret of a wrong URL", LONG, async () => {
    const { bucket, endpoint } = await setUp();
    const bench = (url, options) =>
      fusewire(["bench", url, "-o", options, "-w", "getattr,create", "--rounds=1", "--seconds=0.02", "--json"], {
        env: ENV,
      });
    const result = await bench(bucket.url, endpoint);
    expect(result).toMatchObject({ status: 0, stderr: "" });
    expect(JSON.parse(result.stdout).results).toMatchObject([{ status: "measured" }, { status: "measured" }]);
    expect((await bucket.store().list({ prefix: "" })).objects).toEqual([]);
    const refused = await bench("s3://id:SECRET!@bucket", endpoint);
    expect(refused.status).toBe(2);
    expect(refused.stdout + refused.stderr).not.toContain("SECRET!");
  });

  testWith(needsOrdinaryUser, "serves an ordinary user, and keeps others out", async () => {
    const { bucket, endpoint } = await setUp();
    const machine = await ordinaryMachine();
    const variables = Object.entries(ENV).map(([name, value]) => `${name}=${value ?? ""}`);
    const mounting = ["env", ...variables, ...machine.cli, "mount", bucket.url, machine.mnt, "-o", endpoint];
    await machine.start(machine.as(mounting)).printed("Mounted");
    const script = "mkdir mnt/d && echo one > mnt/d/a && echo two >> mnt/d/a && mv mnt/d mnt/e && stat -c %u mnt/e/a";
    expect(await machine.run(machine.as(["sh", "-c", script]))).toMatchObject({ stdout: "65534\n", stderr: "" });
    expect(await bucket.text("e/a")).toBe("one\ntwo\n");
    expect((await machine.run(machine.as(["cat", "mnt/e/a"], 1234))).stderr).toContain("Permission denied");
  });
});
