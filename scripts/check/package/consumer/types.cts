import { memory, mount } from "fusewire";
import { applyChanges } from "fusewire/changes";
import { mountTable } from "fusewire/mounts";
import { decodeRequest } from "fusewire/protocol";
import { s3 } from "fusewire/s3";
import { connect } from "fusewire/testing";
import { replay } from "fusewire/trace";

import Fuse = require("fusewire/fuse-native");

const operations: Fuse.Operations = { readdir: (_path, callback) => callback(Fuse.ENOENT) };
const fuse: Fuse = new Fuse("mnt", operations);

// @ts-expect-error
mount(memory(), 1);
// @ts-expect-error
new Fuse(1);
// @ts-expect-error
mountTable(1);
// @ts-expect-error
applyChanges("upper", {});
// @ts-expect-error
decodeRequest("text");
// @ts-expect-error
replay();
// @ts-expect-error
s3("s3://bucket", { upload: "later" });

export = { fuse, client: connect(memory()) };
