import { type Filesystem, memory, mount } from "fusewire";
import Fuse, { type Operations } from "fusewire/fuse-native";
import { mountTable } from "fusewire/mounts";
import { decodeRequest } from "fusewire/protocol";
import { s3 } from "fusewire/s3";
import { type Client, connect } from "fusewire/testing";
import { replay } from "fusewire/trace";
import required from "./types.cjs";

const filesystem: Filesystem = memory();
await using mounted = await mount(filesystem, "mnt");
await mounted.unmount();

// Classes with private members are the same type only if there is one copy of the declarations.
export const client: Client = await required.client;
export const fuse: Fuse = required.fuse;
export const operations: Operations = { readdir: (_path, callback) => callback(Fuse.ENOENT) };

// @ts-expect-error
mount(filesystem, 1);
// @ts-expect-error
new Fuse(1);
// @ts-expect-error
mountTable(1);
// @ts-expect-error
decodeRequest("text");
// @ts-expect-error
connect();
// @ts-expect-error
replay();
// @ts-expect-error
s3("s3://bucket", { upload: "later" });
