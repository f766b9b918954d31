// Runs in Ceph's network namespace, and hands its parent connections to the gateway. The daemons end with it.
import { execFileSync, spawn } from "node:child_process";
import { randomUUID } from "node:crypto";
import { once } from "node:events";
import { mkdirSync, writeFileSync } from "node:fs";
import { connect, type Socket } from "node:net";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { KEYS } from "./keys.ts";

const PORT = 7480;
const STEP_MILLISECONDS = 90_000;

const [home = ""] = process.argv.slice(2);
const [cluster, disk] = [randomUUID(), randomUUID()];
const monitor = "v2:127.0.0.1:3300";

const SETTINGS = {
  fsid: cluster,
  mon_host: monitor,
  public_addr: "127.0.0.1",
  cluster_addr: "127.0.0.1",
  auth_cluster_required: "none",
  auth_service_required: "none",
  auth_client_required: "none",
  // Or the gateway waits for ever for an encrypted connection.
  ms_mon_client_mode: "crc",
  mon_allow_pool_size_one: true,
  mon_data_avail_crit: 0,
  // Each new pool is a round of the monitor's, which it would spread over a second.
  paxos_propose_interval: 0.02,
  paxos_min_wait: 0.005,
  osd_pool_default_size: 1,
  osd_pool_default_pg_num: 4,
  osd_pool_default_pgp_num: 4,
  osd_pool_default_pg_autoscale_mode: "off",
  osd_crush_chooseleaf_type: 0,
  osd_objectstore: "memstore",
  memstore_device_bytes: 8e9,
  run_dir: home,
  crash_dir: home,
  log_file: "/dev/null",
  mon_cluster_log_file: "/dev/null",
  mon_data: join(home, "mon"),
  osd_data: join(home, "osd"),
  rgw_data: join(home, "rgw"),
  rgw_dns_name: "localhost",
  rgw_frontends: `beast endpoint=127.0.0.1:${PORT} tcp_nodelay=1`,
  rgw_thread_pool_size: 32,
};

function step(command: string, ...args: string[]): void {
  execFileSync(command, args, { stdio: ["ignore", "ignore", "pipe"], timeout: STEP_MILLISECONDS });
}

function daemon(command: string, ...args: string[]): void {
  spawn("setpriv", ["--pdeathsig=KILL", command, "-f", ...args], { stdio: "ignore" }).on("exit", (status, signal) => {
    throw new Error(`${command} ended with ${signal ?? status}.`);
  });
}

async function dial(): Promise<Socket> {
  const socket = connect(PORT, "127.0.0.1");
  await once(socket, "connect");
  return socket;
}

process.on("disconnect", () => process.exit());
process.env.PATH += ":/usr/sbin:/sbin";
process.env.CEPH_CONF = join(home, "ceph.conf");
const lines = Object.entries(SETTINGS).map(([name, value]) => `${name} = ${value}\n`);
writeFileSync(process.env.CEPH_CONF, `[global]\n${lines.join("")}`);
for (const name of ["mon", "osd", "rgw"]) mkdirSync(join(home, name));

const map = join(home, "monmap");
step("ip", "link", "set", "lo", "up");
step("monmaptool", "--create", "--addv", "a", `[${monitor}]`, "--fsid", cluster, map);
step("ceph-mon", "--mkfs", "-i", "a", "--monmap", map);
daemon("ceph-mon", "-i", "a");
step("ceph", "osd", "new", disk);
step("ceph-osd", "-i", "0", "--mkfs", "--osd-uuid", disk);
daemon("ceph-osd", "-i", "0");
const user = ["--uid=test", "--display-name=test", `--access-key=${KEYS.accessKeyId}`];
step("radosgw-admin", "user", "create", ...user, `--secret=${KEYS.secretAccessKey}`);
daemon("radosgw");

for (const deadline = Date.now() + STEP_MILLISECONDS; !(await dial().catch(() => undefined))?.destroy(); ) {
  if (Date.now() > deadline) throw new Error("The gateway does not listen.");
  await sleep(50);
}
process.on("message", async () => process.send?.("connected", await dial()));
process.send?.("ready");
