import { Dispatcher } from "../../dispatch/dispatcher.ts";
import type { Filesystem } from "../../filesystem/filesystem.ts";
import type { MountOptions } from "../../options/index.ts";
import { Peer } from "../../transport/peer.ts";
import { LoopbackDriver } from "./driver.ts";
import { LoopbackFiles } from "./files.ts";
import { Wire } from "./wire.ts";

/** Resolves once INIT is answered. */
export async function connectOverLoopback(filesystem: Filesystem, options: MountOptions) {
  const dispatcher = new Dispatcher(filesystem, options);
  const peer = new Peer(dispatcher);
  await Promise.all([peer.init(), dispatcher.ready]);
  const files = new LoopbackFiles(peer, options.readOnly ?? false);
  const wire = new Wire(dispatcher, peer.dialect);
  return { dispatcher, files, wire, driver: new LoopbackDriver(wire, files, dispatcher.session.settings.maxWrite) };
}
