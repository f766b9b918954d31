import { closeSync } from "node:fs";
import { Socket, type SocketConstructorOpts } from "node:net";
import { replaceDescriptor, socketPair } from "./descriptors.ts";
import { PolledReader, type Reader, type ReadHandlers } from "./polled-reader.ts";
import { runsOnNode } from "./runtime.ts";

export type { Reader };

/**
 * Has the event loop read a non-blocking device. Node refuses a character device as a socket, so the socket is made on
 * a real one, whose descriptor is then pointed at the device before the loop first polls it.
 */
export function readOnEventLoop(device: number, onread: ReadHandlers): Reader {
  if (!runsOnNode) return new PolledReader(device, onread);
  const [placeholder, peer] = socketPair();
  closeSync(peer);
  const socket = new Socket({ fd: placeholder, readable: true, writable: false, onread } as SocketConstructorOpts);
  try {
    replaceDescriptor(placeholder, device);
  } catch (error) {
    socket.destroy();
    throw error;
  }
  return socket;
}
